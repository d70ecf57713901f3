// The drawing of the ring: peers on the circle, waves as bands inside it, and hops across it.

import { svg } from "./dom.js";
import { arcPath, chord, placeLabels, pointAt, RADIUS, turnOf } from "./geometry.js";
import { count, number, shorten, visible } from "./text.js";

const MOST_LABELS = 18;
const LABEL_CHARS = 11;
const OUTER_BAND = RADIUS - 15;
const BANDS_DEPTH = 60;
const SILENCES = { lost: "unreachable", missing: "not heard from" };

/** Each of `peers` is {id, name, role, results, isMe}, and `role` is owner, missing, lost or other. */
export function drawRing({ peers, hops, bands, gaps, description }) {
  const spacing = Math.min(10, BANDS_DEPTH / bands.length);
  const band = ({ arcs, tone }, index) => {
    const d = arcs.map((arc) => arcPath(arc, OUTER_BAND - index * spacing)).join("");
    return svg("path", { class: `band ${tone}`, d, "stroke-width": spacing * 0.6 });
  };
  const onTheWay = new Set(hops.filter(isRoute).flatMap(({ from, to }) => [from, to]));
  // Labels go first to this peer, then the silent, those on a route, and owners. The rest rank 0.
  const rank = ({ id, isMe, role }) =>
    [role === "owner", onTheWay.has(id), role in SILENCES, isMe].lastIndexOf(true) + 1;
  const ranked = peers.toSorted((a, b) => rank(b) - rank(a) || b.results - a.results);
  const labelled = peers.length <= MOST_LABELS ? peers : ranked.filter(rank).slice(0, MOST_LABELS);
  const size = Math.min(5, Math.max(1.2, 30 / Math.sqrt(peers.length)));
  return svg(
    "svg",
    { viewBox: "-235 -166 470 332", role: "img", "aria-label": description },
    svg("circle", { class: "track", r: RADIUS }),
    gaps.map((arc) => svg("path", { class: "missing", d: arcPath(arc, RADIUS) })),
    bands.map(band),
    hops.toSorted((a, b) => isRoute(a) - isRoute(b)).map(arrow),
    placeLabels(labelled).map(label),
    ranked.toReversed().map((peer) => dot(peer, rank(peer) ? Math.max(size, 3) : size)),
  );
}

/** The other hops fan out from this peer, and would bury a route if they were as bold. */
const isRoute = ({ tone }) => tone !== "finger" && tone !== "direct";

function arrow(hop) {
  const { line, head } = chord(hop.from, hop.to);
  return svg(
    "g",
    { class: `hop ${hop.tone}` },
    svg("path", { class: "line", d: line }),
    isRoute(hop) && svg("path", { class: "head", d: head }),
  );
}

function dot({ id, name, role, results, isMe }, r) {
  const { x: cx, y: cy } = pointAt(turnOf(id));
  const detail = SILENCES[role] ?? (results > 0 && count(results, "result"));
  const title = svg("title", {}, [visible(name), id, detail].filter(Boolean).join("\n"));
  return [
    isMe && svg("circle", { class: "me", cx, cy, r: r + 4 }),
    svg("circle", { class: `peer ${role}`, cx, cy, r }, title),
  ];
}

function label({ peer, side, x, y }) {
  const from = pointAt(turnOf(peer.id), RADIUS + 6);
  const name = shorten(visible(peer.name), LABEL_CHARS);
  const results = peer.results > 0 && svg("tspan", { class: "found", dx: 4 }, number(peer.results));
  return svg(
    "g",
    { class: `label ${peer.role}${peer.isMe ? " mine" : ""}` },
    svg("line", { x1: from.x, y1: from.y, x2: x - side * 3, y2: y }),
    svg("text", { x, y, "text-anchor": side > 0 ? "start" : "end" }, name, results),
  );
}
