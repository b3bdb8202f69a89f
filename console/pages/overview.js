// Volume, errors, latency and frustration.

import { href } from "../address.js";
import { get } from "../api.js";
import { duration, number, percent } from "../format.js";
import { chart } from "../ui/chart.js";
import { h, svg } from "../ui/dom.js";
import { filter, placeFilters } from "../ui/filters.js";
import { aside, card, code, empty, heading } from "../ui/parts.js";
import { table } from "../ui/table.js";

/** @import { Stats } from "../types.js" */

/** @type {[string, string][]} */
const PERIODS = [["1", "Last hour"], ["24", "Last 24 hours"], ["168", "Last 7 days"], ["720", "Last 30 days"], ["2160", "Last 90 days"]];

/** @param {Stats} stats */
function charts({ points }) {
  const times = points.map(({ at }) => at);
  const runs = points.reduce((sum, point) => sum + point.runs, 0);
  /** @param {string} title @param {"runs" | "failed" | "frustrated"} name @param {string} tone @param {string} meaning */
  function counted(title, name, tone, meaning) {
    const values = points.map((point) => point[name]);
    const total = values.reduce((sum, value) => sum + value, 0);
    const summary = name === "runs" ? [number(total), aside(meaning)] : [percent(total, runs), aside(`${number(total)} ${meaning}`)];
    return chart({ title, summary, times, series: [{ name, tone, values }], format: number });
  }
  // Percentiles of steps cannot be combined, so the figure is the newest step's.
  const latest = points.findLast(({ p95Ms }) => p95Ms !== null);
  return [
    counted("Volume", "runs", "info", "runs"),
    counted("Errors", "failed", "bad", "failed"),
    chart({
      title: "Latency",
      summary: [duration(latest?.p95Ms ?? null), aside("latest p95")],
      times,
      series: [
        { name: "p50", tone: "good", values: points.map(({ p50Ms }) => p50Ms) },
        { name: "p95", tone: "info", values: points.map(({ p95Ms }) => p95Ms) },
      ],
      format: duration,
      lines: true,
    }),
    counted("Frustration", "frustrated", "warn", "marked medium or high by the agent"),
  ];
}

/** @param {Stats["errors"]} errors */
function errorTable(errors) {
  const most = Math.max(...errors.map(({ count }) => count));
  /** @param {{count: number}} error */
  const share = ({ count }) =>
    svg("svg", { class: "span", "aria-hidden": "true" }, svg("rect", { class: "bad", width: `${(100 * count) / most}%`, height: "100%", rx: 2 }));
  return table(
    [
      { title: "Code", cell: (error) => code(error.code) },
      { title: "", cell: share, kind: "wide" },
      { title: "Runs", cell: (error) => number(error.count), kind: "end" },
    ],
    errors,
  );
}

/** @type {import("../routes.js").Page} */
export async function overviewPage({ query }) {
  const { source, environment, hours = "24" } = query;
  /** @type {[Stats, HTMLElement[]]} */
  const [stats, filters] = await Promise.all([get("/stats", { source, environment, hours }), placeFilters(query)]);
  const top = heading("Overview", { note: "The scripts that agents ran, and how they went.", actions: [filters, filter("Period", "hours", PERIODS, hours)] });
  if (!stats.points.some(({ runs }) => runs)) {
    const hint = h("a", { href: "#/sources" }, "Choose a source and connect a client");
    return [top, h("section", { class: "card" }, empty("No scripts ran in this period.", hint))];
  }
  const failed = h("a", { href: href("/runs", { source, environment, status: "failed" }) }, "See failed runs");
  return [top, h("div", { class: "halves" }, charts(stats)), stats.errors.length > 0 && card("Why runs failed", errorTable(stats.errors), failed)];
}
