// Numbers and other people's text, as a person should read them.

import { html } from "./dom.js";

// Control characters cannot be seen, and those that set a direction can disguise a name.
const UNSEEN = /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;
const SCALES = [5, 4, 3, 2].flatMap((power) => [
  [1024 ** power, `${" KMGTP"[power]}i`],
  [1000 ** power, " KMGTP"[power]],
]);

export const number = (value) => value.toLocaleString("en");

export function count(value, one, many = `${one}s`) {
  return `${number(value)} ${value === 1 ? one : many}`;
}

export const duration = (ms) => `${number(ms < 10 ? Math.round(ms * 10) / 10 : Math.round(ms))} ms`;

/** As the query language would write it, and only if that loses nothing: 64Gi, but 1000001. */
export function scaled(value) {
  const fit = SCALES.find(([size]) => value !== 0 && value % size === 0 && value / size < 10_000);
  return fit && value > 0 ? `${value / fit[0]}${fit[1]}` : String(value);
}

export function visible(text) {
  return text.replace(
    UNSEEN,
    (unseen) => `\\u${unseen.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

export function shorten(text, most) {
  const characters = [...text.slice(0, 2 * most + 2)];
  return characters.length > most ? `${characters.slice(0, most - 1).join("")}…` : text;
}

/** A name, kept apart from its neighbours in case it reads from right to left. */
export const name = (text) => html("bdi", {}, visible(text));

/** One of the peer's messages, in which `this` is code. */
export function sentence(text) {
  const parts = visible(text).split(/`([^`]+)`/);
  return parts.map((part, index) => (index % 2 ? html("code", {}, part) : part));
}

export const capital = (text) => text.replace(/^[a-z]/, (letter) => letter.toUpperCase());

export const between = (items, separator) => items.flatMap((item) => [separator, item]).slice(1);
