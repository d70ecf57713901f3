// Whether the answer can be trusted, in a word, and everything that qualifies that.

import { byId, fill, html } from "./dom.js";
import { between, capital, count, duration, name, number, sentence } from "./text.js";

const MOST_GAPS = 10;

/** `state` is running, complete, incomplete or failed. */
function say(state, word, detail, stats) {
  byId("answer").dataset.state = state;
  byId("stop").hidden = state !== "running";
  const headline = html("p", {}, html("strong", {}, word), " ", detail);
  fill(byId("verdict"), headline, stats && html("p", { class: "stats" }, stats));
}

export function sayNothing() {
  delete byId("answer").dataset.state;
  byId("stop").hidden = true;
  fill(byId("verdict"));
  fill(byId("caveats"));
}

export function sayRunning(results) {
  // A screen reader should wait for the end, and not read out every count.
  const soFar = html("span", { "aria-hidden": true }, `${count(results.count, "result")} so far`);
  if (byId("answer").dataset.state === "running") {
    byId("verdict").querySelector("span").replaceWith(soFar);
  } else say("running", "Searching", soFar);
}

export function sayFailed(error) {
  say("failed", "No answer", sentence(capital(error.message)));
}

/** The stream ended without its last line, so nothing is known of what is missing. */
export function sayCut(results, why) {
  say("incomplete", "Incomplete", `${count(results.count, "result")}, and there may be more`);
  fill(byId("caveats"), caveat("gap", "Cut short", why), unkept(results));
}

export function sayEnded(end, query, results, hints) {
  const { peers_asked: asked, messages, hops, elapsed_ms: elapsed } = end.stats;
  const stats = [
    end.strategy,
    `${count(asked, "peer")} asked`,
    count(messages, "message"),
    count(hops, "hop"),
    duration(elapsed),
  ];
  const state = end.complete ? "complete" : "incomplete";
  say(state, capital(state), extent(end, query, results.count), stats.join(" · "));
  fill(byId("caveats"), caveatsOf(end), unkept(results), hints);
}

function extent({ complete, unreachable }, { want, order_by: order }, found) {
  const results = count(found, "result");
  if (!complete) return `${results}, and there may be ${order ? "better" : "more"}`;
  const among = unreachable.length ? "among the peers still in touch" : "in the fleet";
  if (found === 0) return `Nothing matches ${among}`;
  if (found !== want) return `${results}: every match ${among}`;
  return order
    ? `${results}: the first in that order ${among}`
    : `${results}, as wanted; more may match`;
}

/** The gaps and unreachable peers of any answer about the fleet. */
export function caveatsOf({ gaps, unreachable }) {
  const more = gaps.length - MOST_GAPS;
  const names = between(unreachable.map((peer) => name(peer.name)), ", ");
  return [
    gaps.slice(0, MOST_GAPS).map((gap) =>
      caveat("gap", capital(gap.reason.replace("_", " ")), sentence(gap.message))
    ),
    more > 0 && caveat("gap", "And", count(more, "more gap")),
    unreachable.length > 0 &&
    caveat("lost", "Unreachable", names, " vanished without leaving in the last hour"),
  ];
}

function unkept({ count: all, kept }) {
  const advice = `this page keeps the first ${
    number(kept.length)
  } results; \`ringseek query\` prints them all`;
  return all > kept.length && caveat("hint", "Long", sentence(advice));
}

export function caveat(kind, label, ...text) {
  return html("li", { class: `caveat ${kind}` }, html("b", {}, label), " ", html("span", {}, text));
}
