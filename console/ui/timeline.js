// A run's upstream calls, on one time axis.

import { duration } from "../format.js";
import { h, svg } from "./dom.js";
import { aside, badge, code, empty } from "./parts.js";
import { table } from "./table.js";

/** @import { Call } from "../types.js" */

/** @param {Call} call */
function toneOf({ outcome, status }) {
  if (outcome === "unknown") return "warn";
  return outcome === "failed" || (status ?? 0) >= 400 ? "bad" : "good";
}

/** @param {Call} call */
function result(call) {
  if (call.outcome !== "unknown") return badge(String(call.status ?? call.outcome), toneOf(call));
  return badge(`${call.status ?? ""} unknown`.trim(), "warn", "It may or may not have taken effect.");
}

/** @param {Call[]} calls @param {string | null} source The run's own, which a call need not repeat. */
export function timeline(calls, source, runMs = 0) {
  if (!calls.length) return empty("No calls were made.");
  const total = calls.reduce((end, call) => Math.max(end, call.startMs + call.durationMs), runMs) || 1;
  /** @param {Call} call */
  function bar(call) {
    const width = Math.max((100 * call.durationMs) / total, 0.6);
    const x = Math.min((100 * call.startMs) / total, 100 - width);
    const tone = toneOf(call) === "good" ? "info" : toneOf(call);
    return svg(
      "svg",
      { class: "span", role: "img" },
      svg("title", {}, `Started at ${duration(call.startMs)}`),
      svg("rect", { class: tone, x: `${x}%`, width: `${width}%`, height: "100%", rx: 2 }),
    );
  }
  /** @param {Call} call */
  const name = (call) => [
    h("div", { class: "row" }, code(call.operation), call.source !== source && badge(call.source, "info", "The source that was called"), call.write && badge("write", "warn")),
    aside(`${call.method} ${call.path}`),
  ];
  return table(
    [
      { title: "Operation", cell: name },
      { title: "Status", cell: result },
      { title: `0 to ${duration(total)}`, cell: bar, kind: "wide" },
      { title: "Took", cell: (call) => duration(call.durationMs), kind: "end" },
    ],
    calls,
  );
}
