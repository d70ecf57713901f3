// The query's fields, which have the API's names: reading them, setting them, and blaming one.

import { byId, fill, html } from "./dom.js";
import { paint } from "./editor.js";
import { placeOf } from "./syntax.js";
import { sentence } from "./text.js";

const DEFAULTS = { where: "", want: "", order_by: "", strategy: "auto", timeout_ms: "" };
const NUMBERS = ["want", "timeout_ms"];

const form = byId("query");

/** The body of a query. What is not a number goes as typed, for the peer to refuse. */
export function read() {
  const query = {};
  for (const [name, absent] of Object.entries(DEFAULTS)) {
    const typed = form.elements[name].value;
    const text = typed.trim();
    if (text === absent) continue;
    // The expression keeps its leading spaces, or the columns of an error would be out.
    if (name === "where") query[name] = typed.trimEnd();
    else query[name] = NUMBERS.includes(name) && /^\d{1,15}$/.test(text) ? Number(text) : text;
  }
  return query;
}

export function write(query) {
  const { strategy } = form.elements;
  // A link may name a strategy that the list lacks, and must not quietly run as another.
  if (query.strategy && ![...strategy.options].some(({ value }) => value === query.strategy)) {
    strategy.append(html("option", { value: query.strategy }, query.strategy));
  }
  for (const [name, absent] of Object.entries(DEFAULTS)) {
    form.elements[name].value = query[name] || absent;
  }
  clearError();
}

export function showError({ message }) {
  const named = message.match(/^(?:field ')?(want|order_by|strategy|timeout_ms)\b/);
  const field = form.elements[named?.[1] ?? "where"];
  field.setAttribute("aria-invalid", "true");
  fill(byId("query-error"), sentence(message));
  field.focus();
  if (!named) paint(placeOf(message, field.value));
}

export function clearError() {
  for (const field of form.elements) field.removeAttribute("aria-invalid");
  fill(byId("query-error"));
  paint();
}

form.addEventListener("input", clearError);
