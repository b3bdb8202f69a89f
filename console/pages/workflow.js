// One workflow: what it runs and expects, and how it does now.

import { href } from "../address.js";
import { get, path, request } from "../api.js";
import { duration } from "../format.js";
import { can } from "../session.js";
import { jsonBlock } from "../ui/code.js";
import { definitionCards } from "../ui/definition.js";
import { ask } from "../ui/dialog.js";
import { h } from "../ui/dom.js";
import { button } from "../ui/form.js";
import { body, card, facts, heading, notice, prose, sourceLink, time } from "../ui/parts.js";
import { slot } from "../ui/result.js";

/** @import { Verdict, Workflow } from "../types.js" */

/** The links above a page of a workflow or a proposal. @param {string} source */
export const workflowTrail = (source) => [
  h("a", { href: "#/sources" }, "Sources"),
  sourceLink({ source, environment: null }),
  h("a", { href: href(path`/sources/${source}/workflows`) }, "Workflows"),
];

/** @param {Verdict} verdict */
function verdictCard({ passed, problems, value, runId, durationMs }) {
  const how = runId ? `Ran live in ${duration(durationMs)}.` : `Replayed in ${duration(durationMs)}. Nothing was sent.`;
  const findings = problems.map((problem) => h("p", { class: "lines" }, prose(problem)));
  const content = [body(notice(passed ? "good" : "bad", h("strong", {}, passed ? "Passed. " : "Failed. "), how, findings)), value !== null && jsonBlock(value)];
  return card("Result", content, runId && h("a", { href: href(path`/runs/${runId}`) }, "Open run"));
}

/** @param {Workflow} workflow @param {ReturnType<typeof slot>} result */
function runButtons({ source, name, environment }, result) {
  /** @param {boolean} replay */
  const run = async (replay) => verdictCard(await request("POST", path`/sources/${source}/workflows/${name}/runs`, { body: { replay } }));
  const question = {
    title: `Run ${name} in ${environment}?`,
    content: h("p", {}, "Its calls reach the real API, writes included. If it passes, later replays use this run's recording."),
    confirm: "Run live",
    keepPage: true,
    action: async () => void result.show("Running…", () => run(false)),
  };
  return [button("Run live", () => ask(question)), button("Replay", () => result.show("Replaying…", () => run(true)), "primary")];
}

/** @type {import("../routes.js").Page} */
export async function workflowPage({ params: { slug, name } }) {
  /** @type {Workflow} */
  const workflow = await get(path`/sources/${slug}/workflows/${name}`);
  const result = slot("Result");
  const details = facts({ Version: workflow.version, "Runs in": workflow.environment, Saved: [time(workflow.savedAt), ` by ${workflow.savedBy}`] });
  return [
    heading(workflow.name, { trail: workflowTrail(slug), note: workflow.description, actions: can("editor") && runButtons(workflow, result) }),
    h("div", { class: "split" }, h("div", { class: "stack" }, result.element, definitionCards(workflow)), card("Details", body(details))),
  ];
}
