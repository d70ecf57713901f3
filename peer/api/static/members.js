// The list of members. Reading it asks every peer, so it is never read on a timer.

import { get } from "./api.js";
import { byId, fill, html } from "./dom.js";
import { Pager } from "./pager.js";
import { count, name, number } from "./text.js";
import { caveatsOf } from "./verdict.js";

const PAGE = 12;

const pager = new Pager(byId("members-pager"), PAGE, draw);
let members = [];
let latest = Promise.resolve();
let waiting = false;

/** A reading that is under way may predate the caller's news, so callers share the next one. */
export function readMembers() {
  if (!waiting) latest = latest.then(read);
  waiting = true;
  return latest;
}

async function read() {
  waiting = false;
  try {
    const answer = await get("v1/members");
    members = answer.members;
    const resources = count(members.reduce((sum, member) => sum + member.resources, 0), "resource");
    const time = new Date().toLocaleTimeString();
    const summary = `${count(members.length, "peer")} with ${resources}, at ${time}`;
    fill(
      byId("members-summary"),
      !answer.complete && html("b", { class: "warning" }, "Incomplete: "),
      summary,
    );
    fill(byId("members-caveats"), caveatsOf(answer));
  } catch (error) {
    const stale = members.length ? ". This list is from earlier." : "";
    fill(
      byId("members-summary"),
      html("b", { class: "warning" }, "Not read: "),
      error.message,
      stale,
    );
  }
  draw();
  return members;
}

function draw() {
  const wanted = byId("members-filter").value.trim().toLowerCase();
  const matching = members.filter((member) =>
    [member.name, member.id, member.address].some((text) => text.toLowerCase().includes(wanted))
  );
  const rows = pager.pageOf(matching).map((member) =>
    html(
      "tr",
      {},
      html("th", { scope: "row" }, name(member.name)),
      html("td", { class: "mono" }, member.id),
      html("td", { class: "mono" }, name(member.address)),
      html("td", { class: "numeric" }, number(member.resources)),
    )
  );
  const headings = ["name", "id", "address", "resources"].map((text) =>
    html("th", { scope: "col", class: text === "resources" && "numeric" }, text)
  );
  const head = html("thead", {}, html("tr", {}, headings));
  const table = html("table", { "aria-label": "Members" }, head, html("tbody", {}, rows));
  const none = members.length > 0 && html("p", { class: "muted" }, "No member matches the filter.");
  fill(byId("members"), rows.length ? table : none);
}

byId("members-filter").addEventListener("input", () => {
  pager.start = 0;
  draw();
});
