// The part of a range index's tree that a query touched: nodes visited, and branches pruned.

import { svg } from "./dom.js";
import { count, shorten, visible } from "./text.js";

const WIDTH = 400;
const MARGIN = 12;
const LEVEL = 32;
const WIDEST_SPACING = 72;
const CHAR_WIDTH = 6;
const FEWEST_CHARS = 5;
const TALLEST = 210;

export const nameOfNode = (prefix) => (prefix === "" ? "root" : prefix);

export function drawTree({ nodes, pruned }) {
  const tree = grow(nodes, pruned);
  const tips = tree.filter(({ children }) => !children.length);
  const spacing = Math.min(WIDEST_SPACING, (WIDTH - 2 * MARGIN) / tips.length);
  tips.forEach((tip, index) => (tip.x = WIDTH / 2 + (index - (tips.length - 1) / 2) * spacing));
  const top = tree[0].prefix.length;
  const depth = Math.max(...tree.map(({ prefix }) => prefix.length)) - top;
  const level = Math.min(LEVEL, TALLEST / depth);
  // A child's prefix sorts after its parent's, so backwards the children are placed first.
  for (const node of tree.toReversed()) {
    node.y = MARGIN + (node.prefix.length - top) * level;
    node.x ??= (node.children[0].x + node.children.at(-1).x) / 2;
  }
  const r = Math.max(1.5, Math.min(5, spacing * 0.4));
  const chars = Math.floor(spacing / CHAR_WIDTH);
  const named = chars < FEWEST_CHARS ? [] : tips.filter(({ peer }) => peer !== undefined);
  const [root] = tree;
  const viewBox = `0 0 ${WIDTH} ${depth * level + (named.length ? 3 : 2) * MARGIN}`;
  const description = `${count(nodes.length, "tree node")} visited, ${pruned.length} pruned`;
  return svg(
    "svg",
    { class: "tree", viewBox, role: "img", "aria-label": description },
    tree.map((parent) => parent.children.map((child) => branch(parent, child))),
    tree.map((node) => dot(node, r)),
    named.map(({ peer, x, y }) =>
      svg("text", { x, y: y + 14, "text-anchor": "middle" }, shorten(visible(peer), chars))
    ),
    svg("text", { x: root.x + 10, y: root.y - 4 }, nameOfNode(root.prefix)),
  );
}

/** Every node in order of prefix. The peer cuts long lists, so ancestors may need filling in. */
function grow(nodes, pruned) {
  const known = new Map(pruned.map((prefix) => [prefix, { prefix, kind: "pruned" }]));
  for (const node of nodes) known.set(node.prefix, { ...node, kind: node.leaf ? "leaf" : "inner" });
  const prefixes = [...known.keys()];
  let root = prefixes[0];
  while (!prefixes.every((prefix) => prefix.startsWith(root))) root = root.slice(0, -1);
  for (const prefix of prefixes) {
    for (let length = root.length; length < prefix.length; length += 1) {
      const above = prefix.slice(0, length);
      if (!known.has(above)) known.set(above, { prefix: above, kind: "unlisted" });
    }
  }
  const tree = [...known.keys()].sort().map((prefix) =>
    Object.assign(known.get(prefix), { children: [] })
  );
  for (const node of tree.slice(1)) known.get(node.prefix.slice(0, -1)).children.push(node);
  return tree;
}

function branch(parent, child) {
  const middle = (parent.y + child.y) / 2;
  const d =
    `M${parent.x} ${parent.y}C${parent.x} ${middle} ${child.x} ${middle} ${child.x} ${child.y}`;
  return svg("path", { class: `branch ${child.kind}`, d });
}

function dot({ prefix, kind, peer, owners, x: cx, y: cy }, size) {
  const where = peer === undefined ? kind : `on ${visible(peer)}`;
  const holds = kind === "leaf" ? `, ${count(owners, "owner")}` : "";
  const title = svg("title", {}, `${nameOfNode(prefix)}: ${where}${holds}`);
  const classes = `node ${kind}${kind === "leaf" && owners > 0 ? " fruitful" : ""}`;
  return svg("circle", { class: classes, cx, cy, r: kind === "pruned" ? size * 0.6 : size }, title);
}
