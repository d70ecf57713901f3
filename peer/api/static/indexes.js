// The cluster's index definitions.

import { byId, html, update } from "./dom.js";
import { name, scaled, visible } from "./text.js";

export function showIndexes(indexes) {
  const standing = html(
    "p",
    { class: "muted" },
    "Top-level strings and booleans are always indexed. Define more with ",
    html("code", {}, "ringseek index add"),
    ".",
  );
  update(byId("indexes"), html("ul", {}, indexes.map(entry)), standing);
}

function entry(index) {
  const state = html(
    "span",
    { class: `badge ${index.state === "ready" ? "good" : "warning"}` },
    index.state,
  );
  const title = html(
    "p",
    {},
    html("b", {}, name(index.name)),
    html("span", { class: "muted" }, index.kind),
    state,
  );
  return html("li", { class: "index" }, title, (index.attributes ?? [index]).map(attribute));
}

function attribute({ path, min, max, scale }) {
  const bounds = min !== undefined && `${scaled(min)} to ${scaled(max)}, ${scale}`;
  return html("p", {}, html("code", {}, visible(path)), html("span", { class: "muted" }, bounds));
}
