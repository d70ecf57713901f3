// Queries to try: chosen ones for the sample fleet, and elsewhere ones made from this peer's data.

import { get } from "./api.js";
import { byId, fill, html } from "./dom.js";
import { leavesOf } from "./columns.js";
import { writePath, writeText } from "./syntax.js";
import { scaled, visible } from "./text.js";

const RESOURCES_READ = 20;
const LONGEST = 48;

const forTheSample = (hasRangeIndex) => [
  ["Five big GPU machines", { where: "cores >= 32 and gpu.model == A100", want: 5 }],
  ["Every PostgreSQL", { where: "service == postgres", strategy: "keyword" }],
  ["A range of sizes", {
    where: "40 <= cores <= 100 and memory >= 512GiB",
    strategy: hasRangeIndex ? "range" : "auto",
  }],
  ["Most memory, idle", { where: "state == idle", order_by: "-memory", want: 10 }],
  ["In waves", {
    where: 'os matches "^debian" and not exists(gpu)',
    want: 60,
    strategy: "dynamic",
  }],
];
const ANYWHERE = ["Any ten", { want: 10 }];

/** `ranged` are the paths that have a range index. */
export async function offerExamples(ranged, onChoice) {
  const { resources } = await get(`v1/resources?limit=${RESOURCES_READ}`).catch(() => ({
    resources: [],
  }));
  const isSample = resources.some((resource) => resource.sample === true);
  const button = ([label, query]) =>
    html("button", {
      type: "button",
      class: "chip",
      title: query.where,
      onclick: () => onChoice(query),
    }, visible(label));
  const examples = isSample
    ? forTheSample(ranged.includes("cores"))
    : [ANYWHERE, ...madeFrom(resources)];
  fill(byId("examples"), html("span", { class: "muted" }, "Try"), examples.map(button));
}

/** Each matches at least the resource that it was made from. */
function* madeFrom(resources) {
  const leaves = resources
    .flatMap((resource) => [...leavesOf(resource)])
    .map(([keys, value]) => ({ path: writePath(keys), value }))
    .filter(({ path, value }) => path !== "id" && `${path}${value}`.length <= LONGEST);
  const word = leaves.find(({ value }) => typeof value === "string");
  const size = leaves.find(({ value }) => typeof value === "number" && Math.abs(value) < 2 ** 53);
  if (word) {
    const where = `${word.path} == ${writeText(word.value)}`;
    yield [where, { where }];
  }
  if (size) {
    const where = `${size.path} >= ${scaled(size.value)}`;
    yield [where, { where, want: 10 }];
    yield [`Greatest ${size.path}`, { order_by: `-${size.path}`, want: 10 }];
  }
}
