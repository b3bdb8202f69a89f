// One approval: exactly what would be sent, and who asks for it.

import { ApiError, get, path } from "../api.js";
import { count } from "../format.js";
import { can, isMe } from "../session.js";
import { jsonBlock } from "../ui/code.js";
import { h } from "../ui/dom.js";
import { aside, body, bundleLink, card, code, facts, heading, notice, runLink, sourceLink, statusBadge, time } from "../ui/parts.js";
import { decisionButton, resumeButton } from "./approval-actions.js";

/** @import { Approval, GatedCall } from "../types.js" */

/** The server keeps no result, so it is carried over the redraw that follows a resume. @type {Map<string, HTMLElement>} */
const results = new Map();

/** @param {Approval} approval */
function standing({ status, caller, decidedBy, reason, resumedRunId }) {
  if (status === "expired") return notice("plain", h("strong", {}, "Expired. "), "Nothing that it held was sent. The script has to ask again.");
  if (status === "pending") {
    const own = "This key ran the script, so it cannot approve it. Give this page's address to another admin.";
    const next = !can("admin") ? "Give this page's address to an admin." : isMe(caller) && own;
    return notice("warn", h("strong", {}, "Not sent yet. "), next || "Check the arguments: they are exactly what will be sent.");
  }
  const why = reason && h("p", {}, `Reason: ${reason}`);
  if (status === "denied") return notice("bad", h("strong", {}, `Denied by ${decidedBy}. `), "Nothing that it held is sent.", why);
  const next = resumedRunId ? "The script was resumed." : `Nothing is sent until ${caller.name} resumes the script.`;
  return notice("good", h("strong", {}, `Approved by ${decidedBy}. `), next, why);
}

/** @param {GatedCall} call @param {number} index @param {GatedCall[]} all */
function callCard(call, index, all) {
  const about = body(h("p", { class: "name" }, call.description));
  const sent = call.arguments === undefined
    ? body(aside("The arguments are no longer kept."))
    : [h("h3", { class: "band" }, "Arguments"), h("div", { class: "whole" }, jsonBlock(call.arguments))];
  return card(all.length > 1 ? `Call ${index + 1} of ${all.length}` : "Call", [about, sent], code(call.operation));
}

/** @param {Approval} approval */
function details(approval) {
  const { caller, resumedRunId, expiresAt, status } = approval;
  return facts({
    "Asked by": `${caller.name} (${caller.role})`,
    Asked: time(approval.createdAt),
    [status === "expired" ? "Expired" : "Expires"]: !resumedRunId && status !== "denied" && time(expiresAt),
    Decided: approval.decidedAt && time(approval.decidedAt),
    Source: sourceLink(approval),
    Environment: approval.environment,
    Bundle: bundleLink(approval.bundleId),
    "Paused run": runLink(approval.runId),
    "Resumed run": resumedRunId && runLink(resumedRunId),
  });
}

/** @param {Approval} approval */
function actions(approval) {
  const own = isMe(approval.caller);
  if (approval.status === "pending") return can("admin") && [decisionButton(approval, "deny"), !own && decisionButton(approval, "approve")];
  const open = !approval.resumedRunId && Date.parse(approval.expiresAt) > Date.now();
  return own && open && resumeButton(approval, (result) => results.set(approval.id, result));
}

/** Links to this page are passed around, and a bare "not found" would look like a broken one. @param {unknown} error */
function explain(error) {
  if (error instanceof ApiError && error.status === 404 && !can("admin")) {
    throw new ApiError(403, "Only admins and the key that ran the script can see an approval. Sign in with one of those.");
  }
  throw error;
}

/** @type {import("../routes.js").Page} */
export async function approvalPage({ params: { id } }) {
  /** @type {Approval} */
  const approval = await get(path`/approvals/${id}`).catch(explain);
  const { caller, calls, intent } = approval;
  return [
    heading(`Request for ${count(calls.length, "call")} by ${caller.name}`, {
      trail: [h("a", { href: "#/approvals" }, "Approvals")],
      mark: statusBadge(approval.status),
      note: intent ? `The script gives its intent as “${intent}”` : "The script gives no intent.",
      actions: actions(approval),
    }),
    standing(approval),
    h("div", { class: "split" }, h("div", { class: "stack" }, results.get(id), calls.map(callCard)), card("Details", body(details(approval)))),
  ];
}
