// What agents looked for. A search that found nothing shows a missing operation or a description in other words.

import { href } from "../address.js";
import { number } from "../format.js";
import { h } from "../ui/dom.js";
import { filter, placeFilters } from "../ui/filters.js";
import { empty, heading, sourceLink, time } from "../ui/parts.js";
import { pagedTable } from "../ui/table.js";

/** @typedef {import("../types.js").AuditRecord & {query: string, hits: number}} Search */

/** @param {Search} search */
function again({ source, environment, query }) {
  return h("a", { class: "name", href: href("/playground", { source, environment, query }), title: "Try it in the playground" }, query.trim() || "(empty)");
}

/** @type {import("../ui/table.js").Column<Search>[]} */
const COLUMNS = [
  { title: "Query", cell: again, kind: "wide" },
  { title: "Source", cell: sourceLink },
  { title: "Key", cell: ({ caller }) => caller.name },
  { title: "Hits", cell: ({ hits }) => number(hits), kind: "end" },
  { title: "When", cell: ({ at }) => time(at), kind: "end" },
];

/** @type {import("../routes.js").Page} */
export async function searchesPage({ query }) {
  const { source, environment, show = "empty" } = query;
  const status = show === "all" ? null : "empty";
  const none = empty(status ? "No search has come back empty." : "Nobody has searched yet.");
  const [searches, filters] = await Promise.all([
    pagedTable("/audit", { kind: "search", source, environment, status }, COLUMNS, none),
    placeFilters(query),
  ]);
  return [
    heading("Searches", {
      note: "A search that finds nothing points to a missing operation or description.",
      actions: [filters, filter("Show", "show", [["empty", "Found nothing"], ["all", "All"]], show)],
    }),
    h("section", { class: "card" }, searches),
  ];
}
