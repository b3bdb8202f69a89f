// What a bundle changes, with what breaks first.

import { count, number } from "../format.js";
import { h } from "./dom.js";
import { aside, badge, body, code, notice, prose } from "./parts.js";

/** @import { ApiDiff, Change, Comparison } from "../types.js" */

const OPERATIONS_SHOWN = 6;
const CHANGES_SHOWN = 50;
const BREAKS = {
  sdk: { label: "scripts", meaning: "An existing script can fail." },
  wire: { label: "HTTP clients", meaning: "An existing HTTP client can fail." },
};

/** @param {ApiDiff} diff */
export function verdict({ breaking, changes, added, removed, signatureChanged, manifestChanged }) {
  if (!changes.length) return notice("plain", manifestChanged.length ? "No operation changes." : "No changes to the API.");
  const counts = `${number(added.length)} added, ${number(removed.length)} removed, ${number(signatureChanged.length)} changed.`;
  return notice(breaking ? "bad" : "good", h("strong", {}, breaking ? "Breaking: " : "Nothing breaks: "), counts);
}

/** @param {string[]} names */
const list = (names) => names.map((name, index) => [index > 0 && ", ", code(name)]);

/** What an admin must know even when no operation changes. @param {Comparison} comparison */
export function cautions({ newCredentialOrigins: origins, apiDiff: { manifestChanged } }) {
  return [
    origins.length > 0 && notice("warn", h("strong", {}, "Credentials go to a new origin: "), list(origins)),
    manifestChanged.length > 0 && notice("info", h("strong", {}, "Manifest changed: "), list(manifestChanged)),
  ];
}

/** The first few, with the rest folded away. @param {HTMLElement[]} items @param {number} shown @param {string} kind */
export function folded(items, shown, kind) {
  const rest = items.slice(shown);
  const more = rest.length > 0 && h("details", {}, h("summary", {}, `${number(rest.length)} more`), h("ul", { class: kind }, rest));
  return [h("ul", { class: kind }, items.slice(0, shown)), more];
}

/** @param {Change["breaks"]} breaks */
export const victims = (breaks) => [breaks.length > 0 && aside("breaks"), breaks.map((who) => badge(BREAKS[who].label, "bad", BREAKS[who].meaning))];

/** @param {Change[]} same One change, in each operation that it reaches. */
function entry(same) {
  const [{ kind, message, breaks }] = same;
  const [sign, tone] = kind.endsWith("added") ? ["+", "good"] : kind.endsWith("removed") ? ["−", "bad"] : ["~", "warn"];
  const operations = same.map(({ operation }) => h("li", {}, code(operation)));
  return h(
    "li",
    {},
    h("span", { class: `sign ${tone}`, "aria-hidden": "true" }, sign),
    h("div", {}, h("p", {}, prose(message)), folded(operations, OPERATIONS_SHOWN, "operations")),
    h("div", { class: "row" }, victims(breaks)),
  );
}

/** @param {string} title @param {Change[]} changes */
function section(title, changes) {
  // A change to a shared schema is listed for each operation, and reads better once.
  const groups = [...Map.groupBy(changes, ({ message, breaks }) => `${breaks} ${message}`).values()];
  return groups.length > 0 && [h("h3", { class: "band" }, count(groups.length, title)), folded(groups.map(entry), CHANGES_SHOWN, "changes")];
}

/** @param {Comparison} comparison */
export function diffView(comparison) {
  const { changes } = comparison.apiDiff;
  return [
    body(verdict(comparison.apiDiff), cautions(comparison)),
    section("breaking change", changes.filter(({ breaks }) => breaks.length)),
    section("compatible change", changes.filter(({ breaks }) => !breaks.length)),
  ];
}
