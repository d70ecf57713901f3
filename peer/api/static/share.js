// A query as a link or a command. Neither ever holds the token.

import { token } from "./api.js";
import { byId, fill } from "./dom.js";
import * as form from "./form.js";

/** The query is in the fragment, which reaches no server and no log. */
export function linkTo(query) {
  return `${location.origin}${location.pathname}#${new URLSearchParams({ where: "", ...query })}`;
}

/** The query in the page's own address, or null. */
export function linked() {
  const fields = new URLSearchParams(location.hash.slice(1));
  return fields.has("where") ? Object.fromEntries(fields) : null;
}

function curl(query) {
  const quoted = (text) => `'${text.replaceAll("'", String.raw`'\''`)}'`;
  const url = new URL("v1/query", location.origin + location.pathname).href;
  const header = token.get() === null ? "" : ' -H "Authorization: Bearer $RINGSEEK_API_TOKEN"';
  return `curl ${quoted(url)}${header} -d ${quoted(JSON.stringify(query))}`;
}

async function copy(text) {
  try {
    await navigator.clipboard.writeText(text);
    fill(byId("copied"), "Copied");
  } catch {
    // Over plain HTTP, only a page on loopback has a clipboard.
    prompt("Copy this:", text);
  }
}

for (const [id, write] of [["copy-link", linkTo], ["copy-curl", curl]]) {
  byId(id).addEventListener("click", () => copy(write(form.read())));
  byId(id).addEventListener("blur", () => fill(byId("copied")));
}
