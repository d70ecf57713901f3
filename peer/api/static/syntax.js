// Just enough of the query language to colour it and point into it. Only the peer parses it.

const STRING = String.raw`"(?:[^"\\]|\\.)*"?|'(?:[^'\\]|\\.)*'?`;
const WORD = String.raw`[\p{L}\p{N}\p{M}_.:/*\-]+`;
// A quoted key is part of a path, but after `in` the same characters are a list.
const KEY = String.raw`(?<!\bin\s*)\[(?:${STRING}|\d+)\]`;
const TOKEN = new RegExp(
  String.raw`\s+|${STRING}|(?:(?!in\[)${WORD}|${KEY})+|in|[=<>!~&|]+|.`,
  "gisu",
);
const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?(k|[KMGTP]i?)?(B|Hz|bps)?$/;
const JOINS = /^(and|or|not|exists|&&|\|\||!)$/i;
const TESTS = /^(in|matches|contains|[=<>!~]+)$/i;
const PLACE = /^(?:line (\d+), )?column (\d+): /;

/** All of the text, as {kind, text, start}. */
export function tokenize(source) {
  let inValue = false;
  let last = null;
  const kindOf = (text) => {
    if (/^\s/.test(text)) return "space";
    if (JOINS.test(text)) {
      inValue = false;
      return "operator";
    }
    if (TESTS.test(text)) {
      // In `8 <= cores < 64`, the path comes second.
      inValue = last !== "number";
      return "operator";
    }
    if (NUMBER.test(text)) return "number";
    if (/^["']/.test(text)) return "value";
    if (!/[\p{L}\p{N}]/u.test(text)) return "sign";
    return inValue ? "value" : "path";
  };
  return Array.from(source.matchAll(TOKEN), ({ 0: text, index: start }) => {
    const kind = kindOf(text);
    if (kind !== "space") last = kind;
    return { kind, text, start };
  });
}

export const pathsIn = (source) => tokenize(source).filter(({ kind }) => kind === "path");

/** The offset that an error names, if any. The peer counts code points, and JavaScript UTF-16. */
export function placeOf(message, source) {
  const [found, line = 1, column] = message.match(PLACE) ?? [];
  if (!found) return null;
  const lines = source.split("\n");
  const start = lines.slice(0, line - 1).reduce((sum, text) => sum + text.length + 1, 0);
  return start + [...source.slice(start)].slice(0, column - 1).join("").length;
}

export const quote = (text) => `"${text.replace(/["\\]/g, "\\$&")}"`;

const isBare = (word) =>
  /^[a-z_][\w-]*$/i.test(word) && !JOINS.test(word) && !TESTS.test(word) &&
  !/^(true|false|null)$/i.test(word);

export const writeText = (text) => (isBare(text) ? text : quote(text));

export function writePath(keys) {
  return keys.map((key, depth) => (isBare(key) ? (depth ? "." : "") + key : `[${quote(key)}]`))
    .join("");
}
