// One query at a time, from the request to the verdict.

import { ApiError, stream } from "./api.js";
import { byId } from "./dom.js";
import { showError } from "./form.js";
import { hintsOf } from "./hints.js";
import { Results } from "./results.js";
import { sayCut, sayEnded, sayFailed, sayNothing, sayRunning } from "./verdict.js";

const DEFAULT_TIMEOUT_MS = 5000;
/** A peer ends every answer at its timeout, so one that takes this much longer is gone. */
const GRACE_MS = 10_000;
const LONGEST_TIMER_MS = 2 ** 31 - 1;

let running = null;

/** Forget the answer, and drop the query if it is still running. */
export function clear() {
  running?.abort();
  running = null;
  new Results({}).draw();
  sayNothing();
}

/** Returns {end, owners} if the answer reached its end and no later query replaced it. */
export async function search(query, onChoice) {
  clear();
  const mine = (running = new AbortController());
  const results = new Results(query);
  const watchdog = setTimeout(
    () => mine.abort("this peer fell silent before the answer's end"),
    patienceMs(query),
  );
  let frame = null;
  const progress = () => {
    frame = null;
    if (running !== mine) return;
    results.draw();
    sayRunning(results);
  };
  progress();
  const outcome = await stream(query, mine.signal, (result, chars) => {
    results.add(result, chars);
    frame ??= requestAnimationFrame(progress);
  }).catch((error) => error);
  cancelAnimationFrame(frame);
  clearTimeout(watchdog);
  if (running !== mine) return null;
  running = null;
  results.draw();

  if (outcome === null || (mine.signal.aborted && outcome instanceof Error)) {
    sayCut(results, mine.signal.reason ?? "the connection closed before the answer's end");
  } else if (outcome instanceof ApiError && outcome.status === 400) {
    sayNothing();
    showError(outcome);
  } else if (outcome instanceof ApiError) {
    sayFailed(outcome);
  } else if (outcome instanceof Error) {
    sayCut(results, `the answer could not be read: ${outcome.message}`);
  } else {
    sayEnded(outcome, query, results, hintsOf(outcome, query, onChoice));
    return { end: outcome, owners: results.owners };
  }
  return null;
}

function patienceMs({ timeout_ms: asked }) {
  const timeoutMs = typeof asked === "number" ? asked : DEFAULT_TIMEOUT_MS;
  return Math.min(timeoutMs + GRACE_MS, LONGEST_TIMER_MS);
}

const stop = () => running?.abort("you stopped the query");

byId("stop").addEventListener("click", () => {
  stop();
  byId("where").focus();
});
document.addEventListener("keydown", ({ key }) => key === "Escape" && stop());
