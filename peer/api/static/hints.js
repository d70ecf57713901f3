// The peer's guesses at why a query found nothing, each with its correction as a button.

import { html } from "./dom.js";
import { pathsIn } from "./syntax.js";
import { sentence, visible } from "./text.js";
import { caveat } from "./verdict.js";

export function hintsOf({ hints = [] }, query, onChoice) {
  return hints.map((hint) => {
    const where = corrected(query.where ?? "", hint);
    const onclick = () => onChoice({ ...query, where });
    const button = where &&
      html("button", { class: "chip", onclick }, `Use ${visible(hint.suggestion)}`);
    return caveat("hint", "Hint", sentence(hint.message), " ", button);
  });
}

/** The expression with the suggested path for the doubtful one, or null if it cannot be placed. */
function corrected(where, { path, suggestion }) {
  const places = pathsIn(where).filter(({ text }) => text === path);
  if (!suggestion || !places.length) return null;
  return places.reduceRight(
    (text, { start }) => text.slice(0, start) + suggestion + text.slice(start + path.length),
    where,
  );
}
