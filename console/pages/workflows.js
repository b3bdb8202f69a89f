// A source's workflows, and the changes that are proposed to them.

import { href } from "../address.js";
import { getAll, path } from "../api.js";
import { number } from "../format.js";
import { h } from "../ui/dom.js";
import { aside, card, empty, statusBadge, time, workflowLink } from "../ui/parts.js";
import { pagedTable, table } from "../ui/table.js";
import { proposalStatus } from "./proposal.js";
import { sourceFrame } from "./source-frame.js";

/** @import { Proposal, Workflow } from "../types.js" */
/** @import { Column } from "../ui/table.js" */

/** @type {Column<Workflow>[]} */
const WORKFLOWS = [
  { title: "Workflow", cell: ({ source, name, description }) => [workflowLink(source, name, "name"), description && aside(description)], kind: "wide" },
  { title: "Runs in", cell: ({ environment }) => environment },
  { title: "Version", cell: ({ version }) => number(version), kind: "end" },
  { title: "Assertions", cell: ({ assertions }) => number(assertions.length), kind: "end" },
  { title: "Saved", cell: ({ savedAt, savedBy }) => [time(savedAt), aside(`by ${savedBy}`)], kind: "end" },
];

/** @param {Proposal} proposal */
function subject({ id, name, baseVersion, rationale }) {
  const label = baseVersion ? `Change version ${baseVersion} of ${name}` : `Add ${name}`;
  return [h("a", { class: "name", href: href(path`/proposals/${id}`) }, label), rationale && aside(h("span", { class: "clipped" }, rationale))];
}

/** @param {Map<string, number>} newest The version of each workflow. @returns {Column<Proposal>[]} */
const proposalColumns = (newest) => [
  { title: "Proposal", cell: subject, kind: "wide" },
  { title: "Status", cell: (proposal) => statusBadge(proposalStatus(proposal, newest.get(proposal.name) ?? 0)) },
  { title: "Proposed", cell: ({ createdAt, proposedBy }) => [time(createdAt), aside(`by ${proposedBy}`)], kind: "end" },
];

/** @type {import("../routes.js").Page} */
export async function workflowsPage(visit) {
  const { slug, frame } = await sourceFrame(visit);
  /** @type {Workflow[]} */
  const workflows = await getAll(path`/sources/${slug}/workflows`);
  const columns = proposalColumns(new Map(workflows.map(({ name, version }) => [name, version])));
  const proposals = await pagedTable(path`/sources/${slug}/proposals`, {}, columns, empty("Nothing was proposed in the last 30 days."));
  const none = empty("No workflows yet. A workflow is a saved script with assertions, which is replayed against every new bundle.");
  return [frame, card("Workflows", workflows.length ? table(WORKFLOWS, workflows) : none), card("Proposals", proposals)];
}
