// The list of runs.

import { href, refresh } from "../address.js";
import { path } from "../api.js";
import { duration, number } from "../format.js";
import { h } from "../ui/dom.js";
import { filter, placeFilters } from "../ui/filters.js";
import { button } from "../ui/form.js";
import { aside, badge, empty, heading, sourceLink, statusBadge, time } from "../ui/parts.js";
import { pagedTable } from "../ui/table.js";

/** @import { Run } from "../types.js" */

/** @param {Run} run */
export function frustrationBadge({ frustrationLevel }) {
  const level = frustrationLevel?.toLowerCase();
  return (level === "medium" || level === "high") && badge(`${level} frustration`, "warn");
}

/** @param {Run} run */
function purpose(run) {
  const label = run.intent ?? h("code", {}, run.code.trim().slice(0, 160) || run.id);
  const link = h("a", { class: "name clipped", href: href(path`/runs/${run.id}`) }, label);
  return [h("div", { class: "row tight" }, link, frustrationBadge(run)), run.error && run.status !== "paused" && aside(run.error.code)];
}

/** @type {import("../ui/table.js").Column<Run>[]} */
const COLUMNS = [
  { title: "Intent", cell: purpose, kind: "wide" },
  { title: "Status", cell: ({ status }) => statusBadge(status) },
  { title: "Source", cell: sourceLink },
  { title: "Key", cell: ({ caller }) => caller.name },
  { title: "Calls", cell: ({ calls }) => number(calls.length), kind: "end" },
  { title: "Took", cell: ({ durationMs }) => duration(durationMs), kind: "end" },
  { title: "Started", cell: ({ startedAt }) => time(startedAt), kind: "end" },
];

/** @type {import("../routes.js").Page} */
export async function runsPage({ query }) {
  const { source, environment, status } = query;
  const none = empty(source || environment || status ? "No runs match these filters." : "No scripts have run yet.");
  const [runs, filters] = await Promise.all([pagedTable("/runs", { source, environment, status }, COLUMNS, none), placeFilters(query)]);
  const statuses = filter("Status", "status", [["", "All"], "succeeded", "failed", "paused", "cancelled", "running"], status);
  const again = Object.assign(button("Refresh", refresh), { id: "refresh" });
  return [
    heading("Runs", { note: "Every script, newest first.", actions: [filters, statuses, again] }),
    h("section", { class: "card" }, runs),
  ];
}
