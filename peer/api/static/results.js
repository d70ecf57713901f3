// The table of results. It counts all that arrive, keeps the first, and shows a page of those.

import { cellsOf, chooseColumns } from "./columns.js";
import { byId, fill, html } from "./dom.js";
import { LongInteger, pretty } from "./json.js";
import { Pager } from "./pager.js";
import { pathsIn } from "./syntax.js";
import { name, scaled, shorten, visible } from "./text.js";

const PAGE = 15;
const MOST_KEPT = 10_000;
const MOST_KEPT_CHARS = 32 * 2 ** 20;
const CELL_CHARS = 80;

export class Results {
  count = 0;
  kept = [];
  /** {name, results} of each peer that gave any, by its id. */
  owners = new Map();
  #chars = 0;
  #shown = [];
  #open = new Set();

  constructor(query) {
    const named = pathsIn(query.where ?? "").map(({ text }) => text);
    this.named = query.order_by ? [query.order_by.replace(/^[-+]/, ""), ...named] : named;
    this.pager = new Pager(byId("results-pager"), PAGE, () => this.draw());
    fill(byId("results"));
  }

  add(result, chars) {
    this.count += 1;
    this.#chars += chars;
    if (this.count <= MOST_KEPT && this.#chars <= MOST_KEPT_CHARS) this.kept.push(result);
    const owner = this.owners.get(result.peer_id) ?? { name: result.peer, results: 0 };
    owner.results += 1;
    this.owners.set(result.peer_id, owner);
  }

  draw() {
    const page = this.pager.pageOf(this.kept);
    // Once the page is full, later results must not disturb someone who is reading it.
    if (page[0] === this.#shown[0] && page.length === this.#shown.length) return;
    this.#shown = page;
    const rows = page.map(({ resource }) => cellsOf(resource, this.named));
    const columns = chooseColumns(rows, this.named).map((path) => ({
      path,
      class: rows.every((cells) => !cells.has(path) || isNumber(cells.get(path))) && "numeric",
    }));
    const heading = (column) =>
      html("th", { scope: "col", class: column.class }, name(shorten(column.path, CELL_CHARS)));
    const headings = [{ path: "id" }, { path: "peer" }, ...columns].map(heading);
    const bodies = page.map((result, row) => this.#body(result, rows[row], columns));
    const focused = [...byId("results").querySelectorAll("button")].indexOf(document.activeElement);
    const table = html(
      "table",
      { "aria-label": "Results" },
      html("thead", {}, html("tr", {}, headings)),
      bodies,
    );
    fill(byId("results"), page.length > 0 && table);
    shed(table, columns.filter(({ path }) => !this.named.includes(path)).length);
    table.querySelectorAll("button")[focused]?.focus();
  }

  /** A row, and under it the whole resource while that is open. */
  #body(result, cells, columns) {
    const toggle = () => {
      if (!this.#open.delete(result)) this.#open.add(result);
      show();
    };
    const opener = html(
      "button",
      { class: "opener", onclick: toggle },
      name(shorten(result.id, CELL_CHARS)),
    );
    const row = html(
      "tr",
      {},
      html("th", { scope: "row" }, opener),
      html("td", {}, name(result.peer)),
      columns.map((column) => cell(cells.get(column.path), column)),
    );
    const body = html("tbody", {}, row);
    const show = () => {
      const open = this.#open.has(result);
      opener.setAttribute("aria-expanded", open);
      row.nextSibling?.remove();
      if (open) body.append(whole(result.resource, row.cells.length));
    };
    show();
    return body;
  }
}

/** Drop up to `spare` columns from the right, while the table is wider than its card. */
function shed(table, spare) {
  for (; spare > 0 && table.offsetWidth > byId("results").clientWidth; spare -= 1) {
    for (const row of table.querySelectorAll("tr:not(.whole)")) row.lastChild.remove();
    for (const wide of table.querySelectorAll(".whole td")) wide.colSpan -= 1;
  }
}

const isNumber = (value) => typeof value === "number" || value instanceof LongInteger;

function cell(value, column) {
  const title = typeof value === "number" && String(value);
  const text = value === undefined ? "" : shorten(brief(value), CELL_CHARS);
  return html("td", { class: column.class, title }, name(text));
}

function brief(value) {
  if (typeof value === "string") return value;
  if (typeof value === "number") return scaled(value);
  if (Array.isArray(value) && value.length) return value.slice(0, CELL_CHARS).map(brief).join(", ");
  return pretty(value).replace(/\n */g, " ");
}

function whole(resource, colspan) {
  const text = pretty(resource).split("\n").map(visible).join("\n");
  return html(
    "tr",
    { class: "whole" },
    html("td", { colspan }, html("pre", { tabindex: 0 }, text)),
  );
}
