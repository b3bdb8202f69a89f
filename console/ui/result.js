// What a script gave, and a place on a page to wait for it.

import { href } from "../address.js";
import { path } from "../api.js";
import { messageOf } from "../format.js";
import { jsonBlock, textBlock } from "./code.js";
import { fill, h } from "./dom.js";
import { body, card, empty, failure, notice, statusBadge } from "./parts.js";
import { timeline } from "./timeline.js";

/** @import { Child } from "./dom.js" */
/** @import { RunReply } from "../types.js" */

/** In place of the server's message, which is written for an agent. @param {string | false | undefined} approvalId */
export function pausedNotice(approvalId) {
  const link = approvalId && h("a", { href: href(path`/approvals/${approvalId}`) }, "Open approval");
  return notice("warn", h("strong", {}, "Paused: "), "it stopped before a call that needs approval. ", link);
}

/** @param {RunReply} reply @param {string | null} source The one that the script ran on. */
export function resultView({ value, error, logs, warnings, calls }, source) {
  const problem = error && (error.code === "APPROVAL_REQUIRED" ? pausedNotice(error.approval?.id) : failure(error));
  return [
    problem ? body(problem) : jsonBlock(value),
    warnings.length > 0 && body(warnings.map((warning) => notice("warn", warning))),
    logs.length > 0 && [h("h3", { class: "band" }, "Logs"), textBlock(logs.join("\n"))],
    calls.length > 0 && timeline(calls, source),
  ];
}

/** @param {RunReply} reply @param {string} source */
export function resultCard(reply, source) {
  const status = reply.ok ? "succeeded" : reply.error?.approval ? "paused" : "failed";
  return card("Result", resultView(reply, source), [statusBadge(status), h("a", { href: href(path`/runs/${reply.runId}`) }, "Open run")]);
}

/** A place for the card that slow work gives. It is hidden until `show` is called. @param {string} title */
export function slot(title) {
  const element = h("div", { class: "slot", "aria-live": "polite" });
  let latest = 0;
  /** @param {string} meanwhile @param {() => Promise<Child>} work */
  async function show(meanwhile, work) {
    const turn = ++latest;
    fill(element, card(title, empty(meanwhile)));
    const content = await work().catch((error) => card(title, body(notice("bad", messageOf(error)))));
    if (turn === latest) fill(element, content);
  }
  return { element, show };
}
