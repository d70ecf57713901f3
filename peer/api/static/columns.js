// Resources have no schema, so the table's columns are chosen from the rows that it shows.

import { isObject } from "./json.js";
import { writePath } from "./syntax.js";

const MOST_COLUMNS = 8;
const MOST_LEAVES = 400;

/** [keys, value] for everything in a resource that is not itself an object. */
export function* leavesOf(object, above = []) {
  for (const [key, value] of Object.entries(object)) {
    if (isObject(value)) yield* leavesOf(value, [...above, key]);
    else yield [[...above, key], value];
  }
}

/** A resource's values by path: those that the query names, and the first few hundred others. */
export function cellsOf(resource, named) {
  const cells = new Map();
  for (const [keys, value] of leavesOf(resource)) {
    const path = writePath(keys);
    if (cells.size < MOST_LEAVES || named.includes(path)) cells.set(path, value);
  }
  cells.delete("id");
  return cells;
}

/** What the query names, and what is inside that; then what most rows have, if it tells them apart. */
export function chooseColumns(rows, named) {
  const columns = new Map();
  for (const cells of rows) {
    for (const [path, value] of cells) {
      const text = JSON.stringify(value);
      if (!columns.has(path)) columns.set(path, { rows: 0, first: text, varies: false });
      const column = columns.get(path);
      column.rows += 1;
      column.varies ||= text !== column.first;
    }
  }
  const worth = (path) => columns.get(path).rows * (columns.get(path).varies ? 2 : 1);
  const others = [...columns.keys()].sort((a, b) => worth(b) - worth(a));
  const present = named.filter((path) => columns.has(path));
  const inside = others.filter((path) => named.some((object) => path.startsWith(`${object}.`)));
  return [...new Set([...present, ...inside, ...others])].slice(0, MOST_COLUMNS);
}
