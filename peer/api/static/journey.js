// From an answer's `explain` to what the ring shows: hops between peers, and bands of arcs.

import { widthOf } from "./geometry.js";

const WAVE_TONES = 4;

export const toneOfWave = (index) => `wave-${index % WAVE_TONES}`;

/** An index names the owners to ask, and each is then an arc of one identifier. */
export const isDirect = ({ arcs }) => arcs.every((arc) => widthOf(arc) === 1n);

/**
 * `hops` are {from, to, tone} and `bands` {arcs, tone}. Routes give peers by name, so `unplaced`
 * has the names that no peer, or more than one, is known by.
 */
export function journeyOf({ lookups, waves, descents }, me, peers) {
  const ids = new Map();
  for (const { name, id } of peers) ids.set(name, ids.has(name) ? null : id);
  const unplaced = new Set();
  const idOf = (name) => {
    if (!ids.get(name)) unplaced.add(name);
    return ids.get(name);
  };

  const hops = new Map();
  const hop = (from, to, tone) => {
    if (from && to && from !== to) hops.set(`${from} ${to} ${tone}`, { from, to, tone });
    return to;
  };
  const follow = (route, toneOf) =>
    route.reduce((from, step) => hop(from, idOf(step.peer), toneOf(step)), me.id);

  for (const { route } of lookups) follow(route, ({ ring }) => ring);
  for (const { probes, nodes } of descents) {
    for (const { route } of probes) follow(route, () => "probe");
    const holders = new Map(nodes.map(({ prefix, peer }) => [prefix, idOf(peer)]));
    for (const [prefix, id] of holders) hop(holders.get(prefix.slice(0, -1)), id, "descent");
  }
  const bands = [];
  waves.forEach((wave, index) => {
    if (isDirect(wave)) { for (const [id] of wave.arcs) hop(me.id, id, "direct"); }
    else bands.push({ arcs: wave.arcs, tone: toneOfWave(index) });
  });
  return { hops: [...hops.values()], bands, unplaced: [...unplaced] };
}
