// Who changed what.

import { h } from "../ui/dom.js";
import { placeFilters } from "../ui/filters.js";
import { bundleLink, code, empty, heading, sourceLink, time } from "../ui/parts.js";
import { pagedTable } from "../ui/table.js";

/** @typedef {import("../types.js").AuditRecord & {action: string, detail: Record<string, unknown> | null}} Entry */

/** Knows no action by name, so that a new one needs nothing here. @param {Entry} entry */
function describe({ detail }) {
  const plain = Object.entries(detail ?? {}).filter(([, value]) => typeof value !== "object" || Array.isArray(value));
  const parts = plain.map(([name, value]) => {
    const label = name.replace(/Id$/, "").replace(/[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`);
    return h("span", {}, h("span", { class: "muted" }, `${label} `), /bundleId$/i.test(name) ? bundleLink(String(value)) : String(value));
  });
  return h("div", { class: "row pairs" }, parts);
}

/** @type {import("../ui/table.js").Column<Entry>[]} */
const COLUMNS = [
  { title: "Action", cell: ({ action }) => code(action) },
  { title: "Source", cell: sourceLink },
  { title: "Detail", cell: describe, kind: "wide" },
  { title: "Key", cell: ({ caller }) => caller.name },
  { title: "When", cell: ({ at }) => time(at), kind: "end" },
];

/** @type {import("../routes.js").Page} */
export async function auditPage({ query }) {
  const { source, environment } = query;
  const [changes, filters] = await Promise.all([
    pagedTable("/audit", { source, environment }, COLUMNS, empty("No changes are on record.")),
    placeFilters(query),
  ]);
  return [heading("Audit log", { note: "Every change, and the key that made it.", actions: filters }), h("section", { class: "card" }, changes)];
}
