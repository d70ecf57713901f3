// The card with the ring: this peer's fingers at rest, and after a query, the way that it took.

import { byId, fill, html } from "./dom.js";
import { journeyOf } from "./journey.js";
import { drawRing } from "./ring.js";
import { describe } from "./steps.js";
import { count } from "./text.js";

/** In the legend's order, by the class that colours each. */
const MEANINGS = {
  me: "this peer",
  owner: "results",
  lost: "unreachable",
  missing: "not heard from",
  finger: "its fingers",
  super: "super ring",
  keyword: "keyword ring",
  probe: "Kautz route",
  descent: "descent",
  direct: "asked",
};

export function showTravel({ status, members, answer }) {
  const explain = answer?.end.explain;
  const peers = peersOf(status, members, answer);
  const living = peers.filter(({ role }) => role !== "lost");
  const { hops, bands, unplaced } = explain ? journeyOf(explain, status, living) : atRest(status);
  const gaps = answer?.end.gaps.map(({ arc }) => arc).filter(Boolean) ?? [];
  const description = `A ring of ${count(living.length, "peer")}`;
  const drawn = new Set([
    "me",
    gaps.length && "missing",
    ...peers.map(({ role }) => role),
    ...hops.map(({ tone }) => tone),
  ]);
  const legend = Object.entries(MEANINGS).filter(([key]) => drawn.has(key));
  fill(byId("travel-title"), explain ? "How this query travelled" : "The ring");
  fill(byId("ring"), drawRing({ peers, hops, bands, gaps, description }));
  fill(byId("legend"), legend.map(([key, meaning]) => html("li", { class: key }, meaning)));
  fill(byId("steps"), explain && describe(explain, answer.end.strategy, unplaced));
}

function atRest({ id: from, ring }) {
  const fingers = ring.fingers.filter(({ id }) => id !== from);
  return { hops: fingers.map(({ id }) => ({ from, to: id, tone: "finger" })), bands: [] };
}

/** The list of members may be late or incomplete, so every other mention of a peer counts too. */
function peersOf(status, members, answer) {
  const peers = new Map();
  const add = (id, name, role, results = 0) =>
    peers.set(id, { id, name, role, results, isMe: id === status.id });
  const { fingers, successors } = status.ring;
  for (const { id, name } of [...fingers, ...successors, ...members, status]) {
    add(id, name, "other");
  }
  for (const { peer } of answer?.end.gaps ?? []) if (peer) add(peer.id, peer.name, "missing");
  for (const { id, name } of answer?.end.unreachable ?? []) add(id, name, "lost");
  for (const [id, { name, results }] of answer?.owners ?? []) add(id, name, "owner", results);
  return [...peers.values()];
}
