// How a query travelled, in words. It says all that the drawing does, for those who cannot see it.

import { html } from "./dom.js";
import { shareOf } from "./geometry.js";
import { isDirect, toneOfWave } from "./journey.js";
import { between, capital, count, name, number, sentence, visible } from "./text.js";
import { drawTree, nameOfNode } from "./tree.js";

const STEPS_OPEN = 8;

export function describe(explain, strategy, unplaced) {
  const { plan, lookups, waves, descents = [], options = [], advice = [] } = explain;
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

const note = (...text) => html("p", { class: "muted" }, text);
const more = (summary, content) => html("details", {}, html("summary", {}, summary), content);
const step = (tone, title, ...detail) => html("li", { class: `step ${tone}` }, html("p", {}, title), detail);

function route(hops, detailOf) {
  if (!hops.length) return "known to this peer";
  return ["this peer", hops.map((hop) => [" → ", name(hop.peer), ` (${visible(detailOf(hop))})`])];
}

function lookup({ pair, state, route: hops, owners }) {
  const title = [html("b", {}, "Look up "), html("code", {}, visible(pair)), ` ${state}, ${count(owners, "owner")}`];
  return step(hops.at(-1)?.ring ?? "keyword", title, note(route(hops, ({ ring }) => `${ring} ring`)));
}

function descent({ index, box, state, probes, nodes, pruned, ...totals }) {
  const probe = ({ prefix, found, route: hops }) =>
    note(html("code", {}, nameOfNode(prefix)), found ? " found: " : " absent: ", route(hops, ({ label }) => label));
  const visit = ({ prefix, peer, leaf, owners }) =>
    note(html("code", {}, nameOfNode(prefix)), " on ", name(peer), leaf && `, a leaf with ${count(owners, "owner")}`);
  const summary = [
    state,
    `${count(totals.nodes_visited, "node")} visited`,
    `${number(totals.nodes_pruned)} pruned`,
    count(totals.owners, "owner"),
  ];
  const isCut = nodes.length < totals.nodes_visited || pruned.length < totals.nodes_pruned;
  const locating = step("probe", [html("b", {}, "Locate "), html("code", {}, visible(box))], probes.map(probe));
  const descending = step(
    "descent",
    [html("b", {}, "Descend "), name(index), `: ${summary.join(", ")}`],
    nodes.length > 0 && [drawTree({ nodes, pruned }), more("Where the nodes are", nodes.map(visit))],
    isCut && note(`The first ${number(nodes.length)} visited and ${number(pruned.length)} pruned are shown.`),
  );
  return [locating, descending];
}

function wave(each, index) {
  const { why, arcs, started_ms: started, peers_expected: peers, results_before: before } = each;
  const when = `at ${number(Math.round(started * 10) / 10)} ms, with ${count(before, "result")} in hand`;
  if (isDirect(each)) {
    return step("direct", html("b", {}, `Ask ${count(arcs.length, "peer")} directly`), note(sentence(why), ` ${when}`));
  }
  const share = arcs.reduce((sum, arc) => sum + shareOf(arc), 0);
  const percent = share < 0.01 ? "under 1%" : `${Math.round(share * 100)}%`;
  const expected = peers > 0 ? `, about ${count(Math.max(1, Math.round(peers)), "peer")}` : "";
  const title = [html("b", {}, `Wave ${index + 1}: `), `${count(arcs.length, "arc")}, ${percent} of the ring${expected}`];
  return step(toneOfWave(index), title, note(sentence(why), ` ${when}`));
}

function weighed(options, ran) {
  const option = ({ strategy, messages }) =>
    html(strategy === ran ? "b" : "span", {}, `${strategy} ${number(Math.round(messages))}`);
  return note("Messages expected: ", between(options.map(option), " · "));
}
