// Joins the parts: unlock, read the peer, run the query in the address, and keep watching.

import { ApiError, get } from "./api.js";
import { byId } from "./dom.js";
import { offerExamples } from "./examples.js";
import * as form from "./form.js";
import { showHealth, showSilence } from "./health.js";
import { showIndexes } from "./indexes.js";
import { askForToken, showLock } from "./lock.js";
import { readMembers } from "./members.js";
import { clear, search } from "./search.js";
import { linked, linkTo } from "./share.js";
import "./theme.js";
import { showTravel } from "./travel.js";

const POLL_MS = 3000;

/** All that the drawing shows. */
const view = { status: null, members: [], answer: null };
const lastSeen = new Map();
let endPause = () => {};

function redraw(change) {
  Object.assign(view, change);
  if (view.status) showTravel(view);
}

async function refreshMembers() {
  const members = await readMembers();
  if (changed("members", members.map(({ id, name }) => [id, name]))) redraw({ members });
}

async function run() {
  const query = form.read();
  if (linkTo(query) !== location.href) history.pushState(null, "", linkTo(query));
  form.clearError();
  redraw({ answer: null });
  const answer = await search(query, choose);
  // The peer may have gone, or changed its token.
  if (!answer) return endPause();
  redraw({ answer });
  const known = new Set(view.members.map(({ id }) => id));
  if ([...answer.owners.keys()].some((id) => !known.has(id))) await refreshMembers();
}

function choose(query) {
  form.write(query);
  run();
}

function followLink() {
  const query = linked();
  form.write(query ?? {});
  if (query) {
    // Otherwise another spelling of the same query would be a step that Back could never pass.
    history.replaceState(null, "", linkTo(form.read()));
    run();
  } else {
    clear();
    redraw({ answer: null });
  }
}

/** Neither request makes the peer send a message. Returns whether it answered. */
async function readPeer() {
  try {
    const status = await get("v1/status");
    const { indexes } = await get("v1/indexes");
    showLock(false);
    showHealth(status);
    showIndexes(indexes);
    // A peer that has just started may have neither its resources nor its indexes yet.
    const ranged = indexes.flatMap(({ attributes = [] }) => attributes.map(({ path }) => path));
    if (changed("examples", status.resources > 0, ranged)) offerExamples(ranged, choose);
    if (changed("neighbours", status.ready, status.ring.predecessor, status.ring.successors)) {
      redraw({ status });
      refreshMembers();
    }
    return true;
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    showSilence(view.status, error);
    if (error.status !== 401) return false;
    await askForToken();
    return readPeer();
  }
}

/** Whether these differ from the last values that were given under this key. */
function changed(key, ...values) {
  const before = lastSeen.get(key);
  lastSeen.set(key, JSON.stringify(values));
  return lastSeen.get(key) !== before;
}

function pause() {
  return new Promise((resolve) => {
    endPause = resolve;
    setTimeout(resolve, POLL_MS);
  });
}

byId("query").addEventListener("submit", (event) => {
  event.preventDefault();
  run();
});
byId("members-refresh").addEventListener("click", refreshMembers);
window.addEventListener("popstate", followLink);
document.addEventListener("visibilitychange", () => endPause());

while (!(await readPeer())) await pause();
if (linked()) followLink();
if (matchMedia("(pointer: fine)").matches) byId("where").focus();
for (;;) {
  await pause();
  if (!document.hidden) await readPeer();
}
