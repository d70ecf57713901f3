// How a query travelled, in words. It serves those who cannot see the drawing, too.

import { html } from "./dom.js";
import { shareOf } from "./geometry.js";
import { isDirect, toneOfWave } from "./journey.js";
import { between, capital, count, duration, name, number, sentence, visible } from "./text.js";
import { drawTree, nameOfNode } from "./tree.js";

const STEPS_OPEN = 8;

export function describe(explain, strategy, unplaced) {
  const { plan, lookups, waves, descents, options, advice } = explain;
  const steps = [...lookups.map(lookup), ...descents.flatMap(descent), ...waves.map(wave)];
  const rest = steps.slice(STEPS_OPEN);
  const names = between(unplaced.map(name), ", ");
  return [
    html("p", { class: "plan" }, sentence(capital(plan))),
    html("ol", {}, steps.slice(0, STEPS_OPEN)),
    rest.length > 0 && more(count(rest.length, "more step"), html("ol", {}, rest)),
    unplaced.length > 0 && note("Not drawn, as no single member has the name: ", names),
    options.length > 1 && weighed(options, strategy),
    advice.map((text) => html("p", { class: "advice" }, sentence(capital(text)))),
  ];
}

const bold = (text) => html("b", {}, text);
const code = (text) => html("code", {}, visible(text));
const note = (...text) => html("p", { class: "muted" }, text);
const more = (summary, content) => html("details", {}, html("summary", {}, summary), content);
const step = (tone, title, ...detail) =>
  html("li", { class: `step ${tone}` }, html("p", {}, title), detail);

function route(hops, detailOf) {
  if (!hops.length) return "known to this peer";
  const stop = (hop) => [" →\u00a0", name(hop.peer), `\u00a0(${visible(detailOf(hop))})`];
  return ["this peer", hops.map(stop)];
}

function lookup({ pair, state, route: hops, owners }) {
  const title = [bold("Look up "), code(pair), ` ${state}, ${count(owners, "owner")}`];
  const way = route(hops, ({ ring }) => `${ring} ring`);
  return step(hops.at(-1)?.ring ?? "keyword", title, note(way));
}

function probe({ prefix, found, route: hops }) {
  const way = route(hops, ({ label }) => label);
  return note(code(nameOfNode(prefix)), found ? " found: " : " absent: ", way);
}

function visit({ prefix, peer, leaf, owners }) {
  const holds = leaf && `, a leaf with ${count(owners, "owner")}`;
  return note(code(nameOfNode(prefix)), " on ", name(peer), holds);
}

function descent({ index, box, state, probes, nodes, pruned, ...totals }, _, descents) {
  // With only one box, the plan has already spelt it out.
  const sought = descents.length > 1 ? code(box) : "the tree node to start from";
  const summary = [
    `${count(totals.nodes_visited, "node")} visited`,
    `${number(totals.nodes_pruned)} pruned`,
    state === "found" ? count(totals.owners, "owner") : state,
  ];
  const tree = nodes.length > 0 && [
    drawTree({ nodes, pruned }),
    more("Where the nodes are", nodes.map(visit)),
  ];
  const isCut = nodes.length < totals.nodes_visited || pruned.length < totals.nodes_pruned;
  const cut = isCut && note(`Shown: ${nodes.length} visited and ${pruned.length} pruned.`);
  return [
    step("probe", [bold("Locate "), sought], probes.map(probe)),
    step("descent", [bold("Descend "), name(index), `: ${summary.join(", ")}`], tree, cut),
  ];
}

function wave(each, index) {
  const { why, arcs, started_ms: started, peers_expected: peers, results_before: before } = each;
  const when = note(why, ` at ${duration(started)}, with ${count(before, "result")} in hand`);
  if (isDirect(each)) {
    return step("direct", [bold("Ask "), count(arcs.length, "peer"), " directly"], when);
  }
  const share = arcs.reduce((sum, arc) => sum + shareOf(arc), 0);
  const percent = share < 0.01 ? "under 1%" : `${Math.round(share * 100)}%`;
  const expected = peers > 0 ? `, about ${count(Math.max(1, Math.round(peers)), "peer")}` : "";
  const title = [
    bold(`Wave ${index + 1}: `),
    `${count(arcs.length, "arc")}, ${percent} of the ring${expected}`,
  ];
  return step(toneOfWave(index), title, when);
}

function weighed(options, ran) {
  const option = ({ strategy, messages }) =>
    html(strategy === ran ? "b" : "span", {}, `${strategy} ${number(messages)}`);
  return note("Messages expected: ", between(options.map(option), " · "));
}
