// One run: what it was for, its script and its calls.

import { href, refresh } from "../address.js";
import { get, path, request } from "../api.js";
import { bytes, count, duration, moment, number, shortId } from "../format.js";
import { can, isMe } from "../session.js";
import { codeBlock, copyButton } from "../ui/code.js";
import { h } from "../ui/dom.js";
import { button } from "../ui/form.js";
import { aside, badge, body, bundleLink, card, code, facts, failure, heading, notice, runLink, sourceLink, statusBadge } from "../ui/parts.js";
import { pausedNotice, resultView, slot } from "../ui/result.js";
import { timeline } from "../ui/timeline.js";
import { setDraft } from "./playground.js";
import { frustrationBadge } from "./runs.js";

/** @import { Run, RunReply } from "../types.js" */

const POLL_MS = 2000;
/** A record keeps 8 KiB of a script, cut at a character's edge. */
const KEPT_BYTES = 8192 - 4;

/** @param {Run} run */
function details(run) {
  const over = run.status !== "running";
  return facts({
    Source: sourceLink(run),
    Bundle: run.bundleId && bundleLink(run.bundleId),
    Resumes: run.resumes && runLink(run.resumes),
    Key: `${run.caller.name} (${run.caller.role})`,
    Started: moment(run.startedAt),
    Took: over && duration(run.durationMs),
    Queued: over && duration(run.queueMs),
    Fuel: over && number(run.fuel),
    Memory: run.memoryBytes > 0 && bytes(run.memoryBytes),
    Returned: over && bytes(run.bytesOut),
    Frustration: run.frustrationLevel,
    Transport: run.transport,
    Client: run.client && h("span", { class: "clipped", title: run.client }, run.client),
    Session: code(run.sessionId),
    Run: code(run.id),
  });
}

/** @param {Run} run */
async function replay({ id, source }) {
  /** @type {RunReply & {matches: boolean}} */
  const reply = await request("POST", path`/runs/${id}/replay`, { body: {} });
  const mark = reply.matches ? badge("same as the run", "good") : badge("differs from the run", "bad");
  return card("Replay", resultView(reply, source), [aside("Nothing was sent"), mark]);
}

/** @type {import("../routes.js").Page} */
export async function runPage({ params, signal }) {
  /** @type {Run} */
  const run = await get(path`/runs/${params.id}`);
  if (run.status === "running") setTimeout(() => signal.aborted || refresh(), POLL_MS);
  const script = codeBlock(run.code, { numbered: true, faultyLine: run.error?.line });
  const cut = new TextEncoder().encode(run.code).length >= KEPT_BYTES;
  // A recording and an approval hold what only the caller and admins may see.
  const trusted = can("admin") || isMe(run.caller);
  const replayed = slot("Replay");
  function edit() {
    setDraft(run.code);
    location.hash = href("/playground", { source: run.source, environment: run.environment });
  }
  return [
    heading(run.intent ?? `Run ${shortId(run.id)}`, {
      trail: [h("a", { href: "#/runs" }, "Runs")],
      mark: [statusBadge(run.status), frustrationBadge(run)],
      note: run.context,
      actions: [
        run.recorded && trusted && button("Replay", () => replayed.show("Replaying…", () => replay(run))),
        run.source && !cut && button("Open in playground", edit),
      ],
    }),
    run.approvalId ? pausedNotice(trusted && run.approvalId) : run.error && failure(run.error),
    h(
      "div",
      { class: "split" },
      h(
        "div",
        { class: "stack" },
        replayed.element,
        card("Script", [script, cut && body(notice("plain", "Only the first 8 KiB of a script are kept."))], copyButton(script)),
        card("Calls", timeline(run.calls, run.source, run.runMs), h("span", { class: "muted" }, count(run.calls.length, "call"))),
      ),
      card("Details", body(details(run))),
    ),
  ];
}
