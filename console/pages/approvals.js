// The list of approvals, with those that wait for someone first.

import { href, refresh } from "../address.js";
import { path } from "../api.js";
import { count } from "../format.js";
import { can } from "../session.js";
import { h } from "../ui/dom.js";
import { allSources, filter } from "../ui/filters.js";
import { button } from "../ui/form.js";
import { aside, empty, heading, sourceLink, statusBadge, time } from "../ui/parts.js";
import { pagedTable } from "../ui/table.js";

/** @import { Approval } from "../types.js" */

/** The call comes before the intent, which is only the script's own claim. @param {Approval} approval */
function request({ id, calls: [first, ...more], intent }) {
  const label = [first.description, more.length > 0 && `, and ${count(more.length, "more call")}`];
  return [h("a", { class: "name", href: href(path`/approvals/${id}`) }, label), intent && aside(intent)];
}

/** @type {import("../ui/table.js").Column<Approval>[]} */
const COLUMNS = [
  { title: "Request", cell: request, kind: "wide" },
  { title: "Status", cell: ({ status, decidedBy }) => [statusBadge(status), status !== "expired" && decidedBy && aside(`by ${decidedBy}`)] },
  { title: "Source", cell: sourceLink },
  { title: "Asked", cell: ({ createdAt, caller }) => [time(createdAt), aside(`by ${caller.name}`)] },
  { title: "Expires", cell: ({ expiresAt, resumedRunId, status }) => time(resumedRunId || status === "denied" ? null : expiresAt), kind: "end" },
];

/** @type {import("../routes.js").Page} */
export async function approvalsPage({ query: { source, status = "pending" } }) {
  const none = empty(status === "pending" ? "No call is waiting for approval." : "No approvals match these filters.");
  const wanted = { source, status: status === "all" ? null : status };
  const [approvals, sources] = await Promise.all([pagedTable("/approvals", wanted, COLUMNS, none), allSources()]);
  const actions = [
    filter("Source", "source", [["", "All"], ...sources.map(({ slug }) => slug)], source),
    filter("Status", "status", [["all", "All"], "pending", "approved", "denied", "expired"], status),
    Object.assign(button("Refresh", refresh), { id: "refresh" }),
  ];
  const note = can("admin") ? "Calls that are not sent until a person approves them." : "This key's calls that an admin must approve.";
  return [heading("Approvals", { note, actions }), h("section", { class: "card" }, approvals)];
}
