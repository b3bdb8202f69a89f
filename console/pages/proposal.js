// A proposed change to a workflow, to be read before it is applied.

import { ApiError, get, path, request } from "../api.js";
import { showJson } from "../json.js";
import { can } from "../session.js";
import { definitionCards } from "../ui/definition.js";
import { ask } from "../ui/dialog.js";
import { h } from "../ui/dom.js";
import { button } from "../ui/form.js";
import { body, card, facts, heading, notice, prose, runLink, statusBadge, time, workflowLink } from "../ui/parts.js";
import { workflowTrail } from "./workflow.js";

/** @import { Definition, Proposal, Workflow } from "../types.js" */

/** @type {[keyof Definition, string][]} */
const PARTS = [["code", "script"], ["input", "input"], ["assertions", "assertions"], ["expectError", "expected error"], ["environment", "environment"], ["description", "description"]];

/** @param {Proposal} proposal @param {number} newest The workflow's version now, or 0 if there is none. */
export function proposalStatus({ appliedVersion, valid, baseVersion }, newest) {
  if (appliedVersion !== null) return "applied";
  if (baseVersion !== newest) return "outdated";
  return valid ? "open" : "invalid";
}

/** @param {Proposal} proposal */
function applyButton({ id, name, baseVersion }) {
  async function action() {
    const { version } = await request("POST", path`/proposals/${id}/apply`);
    return `${name} is at version ${version}.`;
  }
  const content = h("p", {}, `It becomes version ${baseVersion + 1} of ${name}. Nothing is run.`);
  return button("Apply", () => ask({ title: "Apply this proposal?", content, confirm: "Apply", action }), "primary");
}

/** @param {Definition} proposed @param {Workflow} current */
function changedParts(proposed, current) {
  const changed = PARTS.filter(([part]) => showJson(proposed[part]) !== showJson(current[part])).map(([, label]) => label);
  return notice("info", h("strong", {}, `Differs from version ${current.version} in: `), changed.join(", ") || "nothing");
}

/** @param {unknown} error */
function unlessMissing(error) {
  if (error instanceof ApiError && error.status === 404) return null;
  throw error;
}

/** @type {import("../routes.js").Page} */
export async function proposalPage({ params: { id } }) {
  /** @type {Proposal} */
  const proposal = await get(path`/proposals/${id}`);
  const { source, name, baseVersion, definition } = proposal;
  /** @type {Workflow | null} */
  const current = await get(path`/sources/${source}/workflows/${name}`).catch(unlessMissing);
  const status = proposalStatus(proposal, current?.version ?? 0);
  const details = facts({
    Workflow: current && workflowLink(source, name),
    Became: proposal.appliedVersion && `version ${proposal.appliedVersion}`,
    Description: definition.description,
    "Runs in": definition.environment,
    Proposed: [time(proposal.createdAt), ` by ${proposal.proposedBy}`],
    "Drafted from": proposal.runId && runLink(proposal.runId),
  });
  return [
    heading(baseVersion ? `Change version ${baseVersion} of ${name}` : `Add ${name}`, {
      trail: workflowTrail(source),
      mark: statusBadge(status),
      note: proposal.rationale,
      actions: can("editor") && status === "open" && applyButton(proposal),
    }),
    status === "outdated" && notice("plain", h("strong", {}, "Outdated. "), "The workflow has changed since, so this has to be proposed again."),
    status === "open" && current && changedParts(definition, current),
    proposal.errors.map(({ code, message }) => notice("bad", h("strong", {}, `${code}: `), prose(message))),
    proposal.warnings.map(({ message }) => notice("warn", prose(message))),
    h("div", { class: "split" }, h("div", { class: "stack" }, definitionCards(definition)), card("Details", body(details))),
  ];
}
