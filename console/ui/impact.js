// Whom a release breaks, among those who really use the API.

import { href } from "../address.js";
import { path } from "../api.js";
import { count, number, shortId } from "../format.js";
import { folded, victims } from "./diff.js";
import { h } from "./dom.js";
import { aside, body, code, notice, prose, workflowLink } from "./parts.js";

/** @import { Child } from "./dom.js" */
/** @import { Impact } from "../types.js" */

const SHOWN = 5;
const sentence = new Intl.ListFormat("en-GB");

/** @param {Impact} impact */
export function impactVerdict({ days, operations, scripts, workflows, unchecked }) {
  const kinds = Object.entries({ operation: operations, script: scripts, workflow: workflows });
  const broken = kinds.filter(([, items]) => items.length).map(([noun, items]) => count(items.length, noun));
  const period = `used in the last ${days} days`;
  if (broken.length) return notice("bad", h("strong", {}, "In use: "), `this breaks ${sentence.format(broken)} ${period}.`);
  if (unchecked.length) return notice("warn", h("strong", {}, "Partly checked: "), `nothing ${period} is known to break.`);
  return notice("good", h("strong", {}, "No impact: "), `nothing ${period} breaks.`);
}

/** @param {Child} about @param {Child} [end] */
const entry = (about, end) => h("li", {}, h("div", {}, about), h("div", { class: "row" }, end));

/** @param {Impact["operations"][number]} called */
function operation({ operation, breaks, calls, callers }) {
  const who = callers.map((caller) => (callers.length > 1 ? `${caller.name} (${number(caller.calls)})` : caller.name));
  return entry([code(operation), aside(`${count(calls, "call")} by ${who.join(", ")}`)], victims(breaks));
}

/** @param {Impact["scripts"][number]} script */
function script({ runId, callers, intent, problem }) {
  const link = h("a", { href: href(path`/runs/${runId}`) }, intent ?? `Run ${shortId(runId)}`);
  return entry([link, h("p", {}, prose(problem)), aside(`Run by ${callers.join(", ")}`)]);
}

/** @param {Impact["workflows"][number]} workflow */
const workflow = ({ source, name, problem }) => entry([workflowLink(source, name), h("p", {}, prose(problem)), aside(`In ${source}`)]);

/** @param {string} title @param {HTMLElement[]} entries */
const section = (title, entries) => entries.length > 0 && [h("h3", { class: "band" }, title), folded(entries, SHOWN, "changes unsigned")];

/** @param {Impact} impact */
export function impactView(impact) {
  return [
    body(impactVerdict(impact)),
    section("Called operations that change", impact.operations.map(operation)),
    section("Scripts that would fail", impact.scripts.map(script)),
    section("Workflows that would fail", impact.workflows.map(workflow)),
    section("Not checked", impact.unchecked.map((why) => entry(h("p", {}, prose(why))))),
  ];
}
