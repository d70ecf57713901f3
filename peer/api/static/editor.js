// The query box: a transparent textarea over a copy of its text, which can be coloured and marked.

import { byId, fill, html } from "./dom.js";
import { tokenize } from "./syntax.js";

const MOST_COLOURED = 4000;

const box = byId("where");

/** Draw the text again, marking from `errorAt` to the end of the word there. */
export function paint(errorAt = null) {
  const source = box.value;
  const tokens = tokenize(source);
  const faulty = errorAt !== null &&
    tokens.find(({ start, text }) => errorAt < start + text.length);
  let pieces;
  if (errorAt === null) {
    pieces = colour(tokens, 0, source.length);
  } else {
    const end = faulty ? faulty.start + faulty.text.length : errorAt;
    const mark = html("mark", {}, source.slice(errorAt, end));
    pieces = [colour(tokens, 0, errorAt), mark, colour(tokens, end, source.length)];
    box.setSelectionRange(errorAt, errorAt);
  }
  // Without the space, an empty last line would have no height.
  fill(byId("mirror"), pieces, " ");
}

function colour(tokens, from, to) {
  if (to - from > MOST_COLOURED) return box.value.slice(from, to);
  return tokens
    .filter(({ start }) => from <= start && start < to)
    .map(({ kind, text, start }) => html("span", { class: kind }, text.slice(0, to - start)));
}

box.addEventListener("input", () => paint());
box.addEventListener("keydown", (event) => {
  if (event.key !== "Enter" || event.shiftKey || event.isComposing) return;
  event.preventDefault();
  box.form.requestSubmit();
});
document.addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.ctrlKey || event.metaKey) return;
  if (event.target.matches("input, textarea")) return;
  event.preventDefault();
  box.focus();
  box.select();
});
