// Deciding an approval, and going on from it.

import { path, request } from "../api.js";
import { count } from "../format.js";
import { ask } from "../ui/dialog.js";
import { h } from "../ui/dom.js";
import { button, field, input } from "../ui/form.js";
import { resultCard } from "../ui/result.js";

/** @import { Approval } from "../types.js" */

/** @param {Approval} approval @param {"approve" | "deny"} answer */
export function decisionButton({ id, calls, caller, environment }, answer) {
  const [approves, label] = answer === "approve" ? [true, "Approve"] : [false, "Deny"];
  const these = calls.length > 1 ? `these ${count(calls.length, "call")}` : "this call";
  const effect = approves
    ? `When ${caller.name} resumes the script, Stator sends ${these} to ${environment}, once.`
    : `Stator never sends ${these}. The script gets an error that it can catch.`;
  function confirm() {
    const reason = input({ maxlength: 500 });
    ask({
      title: `${label} ${these}?`,
      content: [h("p", {}, effect), field("Reason", reason, approves ? "Optional. It goes in the audit log." : "Optional. The script is told it.")],
      confirm: label,
      danger: !approves,
      async action() {
        await request("POST", path`/approvals/${id}/${answer}`, { body: { reason: reason.value.trim() || null } });
        return approves ? "Approved." : "Denied.";
      },
    });
  }
  return button(label, confirm, approves ? "primary" : "danger");
}

/**
 * For a script that was run from the playground, which no agent will resume.
 * @param {Approval} approval @param {(result: HTMLElement) => void} onResult
 */
export function resumeButton({ id, source }, onResult) {
  return button("Resume", () =>
    ask({
      title: "Resume the script here?",
      content: h("p", {}, "It goes on only once, so an agent that waits with this key will not get its result."),
      confirm: "Resume",
      async action() {
        onResult(resultCard(await request("POST", path`/approvals/${id}/resume`), source));
      },
    }),
  );
}
