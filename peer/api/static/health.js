// This peer's own view: a word in the masthead, and the details in a card.

import { byId, facts, html, update } from "./dom.js";
import { between, count, name, number, visible } from "./text.js";

const MOST_NAMED = 8;

function announce(peer, tone, word) {
  update(
    byId("health"),
    peer !== null && name(peer),
    " ",
    html("span", { class: `badge ${tone}` }, word),
  );
}

export function showHealth(status) {
  const { ring, keywords, kautz, counters } = status;
  document.title = `${visible(status.name)} · Ringseek`;
  announce(status.name, ...(status.ready ? ["good", "ready"] : ["warning", "joining"]));
  byId("peer").classList.remove("stale");
  const neighbours = [ring.predecessor, ring.successors[0]].map((
    peer,
  ) => (peer ? name(peer.name) : "unknown"));
  const rows = [
    ["Id", html("span", { class: "mono" }, status.id)],
    ["Address", html("span", { class: "mono" }, name(status.address))],
    ["Version", status.version],
    ["Resources", number(status.resources)],
    ["Ring", `about ${count(ring.size_estimate, "peer")}`],
    ring.successors.length > 0 && ["Between", between(neighbours, " and ")],
    [
      "Knows",
      `${count(ring.successors.length, "successor")}, ${count(ring.fingers.length, "finger")}`,
    ],
    ["Keywords", count(keywords.entries, "entry", "entries"), keywords.super && ", super node"],
    keywords.rings.length > 0 && ["In the rings of", some(keywords.rings)],
    kautz.labels.length > 0 && ["Kautz labels", some(kautz.labels)],
    ["Range trees", `${count(kautz.tree_nodes, "node")}, ${count(kautz.points, "point")}`],
    [
      "Sent",
      `${count(counters.messages_sent, "message")}, ${
        number(Math.ceil(counters.bytes_sent / 1024))
      } KiB`,
    ],
    ["Evaluated", count(counters.queries_evaluated, "query", "queries")],
  ];
  update(byId("peer"), facts(rows));
}

/** `status` is the last that was heard, if any. */
export function showSilence(status, error) {
  const word = { 0: "not answering", 401: "locked" }[error.status] ?? error.message;
  announce(status?.name ?? null, error.status === 401 ? "warning" : "bad", word);
  byId("peer").classList.add("stale");
}

function some(names) {
  const shown = names.slice(0, MOST_NAMED).map((text) => html("code", {}, visible(text) || '""'));
  return [
    between(shown, " "),
    names.length > MOST_NAMED && ` and ${number(names.length - MOST_NAMED)} more`,
  ];
}
