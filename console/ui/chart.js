// A chart over time. The legend reads out the step under the pointer, or the one chosen with the arrow keys.

import { NONE } from "../format.js";
import { fill, h, svg } from "./dom.js";

/** @typedef {{name: string, tone: string, values: (number | null)[]}} Series */

const HEIGHT = 100;

/** The top of the axis: at least `value`, and twice a round whole number. @param {number} value */
function ceiling(value) {
  const unit = 10 ** Math.floor(Math.log10(Math.max(value / 2, 1)));
  return 2 * unit * Math.max(1, Math.ceil(value / 2 / unit));
}

/** @param {Series} series @param {(value: number) => number} y */
function bars({ values, tone }, y) {
  const outline = values.map((value, x) => (value ? `M${x + 0.14} ${HEIGHT}V${y(value)}h0.72V${HEIGHT}z` : ""));
  return svg("path", { class: `bars ${tone}`, d: outline.join("") });
}

/** Steps without a value break the line, so one that stands alone gets a dot. @param {Series} series @param {(value: number) => number} y */
function line({ values, tone }, y) {
  const steps = values.map((value, x) => (value === null ? "" : `${values[x - 1] == null ? "M" : "L"}${x + 0.5} ${y(value)}`));
  const dots = steps.filter((step, x) => step && !steps[x - 1] && !steps[x + 1]).map((step) => `${step}h0`);
  return [svg("path", { class: `curve ${tone}`, d: steps.join("") }), svg("path", { class: `curve dots ${tone}`, d: dots.join("") })];
}

/**
 * @param {object} chart
 * @param {string} chart.title
 * @param {import("./dom.js").Child} chart.summary
 * @param {string[]} chart.times
 * @param {Series[]} chart.series
 * @param {(value: number) => string} chart.format
 * @param {boolean} [chart.lines] Default: bars.
 */
export function chart({ title, summary, times, series, format, lines }) {
  const top = ceiling(Math.max(0, ...series.flatMap(({ values }) => values.map((value) => value ?? 0))));
  const last = times.length - 1;
  const days = Date.parse(times[last]) - Date.parse(times[0]) > 2 * 864e5;
  /** @type {Intl.DateTimeFormatOptions[]} */
  const [day, clock] = [{ month: "short", day: "numeric" }, { hour: "numeric", minute: "2-digit" }];
  /** @param {number} step @param {Intl.DateTimeFormatOptions} style */
  const when = (step, style) => new Date(times[step]).toLocaleString(undefined, style);

  const cursor = svg("rect", { class: "cursor", width: 0, height: HEIGHT });
  const legend = h("div", { class: "legend", "aria-live": "polite" });
  let chosen = last;
  /** @param {number | null} step */
  function point(step) {
    if (step !== null) chosen = Math.min(last, Math.max(0, step));
    cursor.setAttribute("x", String(chosen));
    cursor.setAttribute("width", step === null ? "0" : "1");
    const entries = series.map(({ name, tone, values }) => {
      const value = values[chosen];
      return h("span", {}, h("i", { class: tone }), name, step !== null && h("b", {}, value === null ? NONE : format(value)));
    });
    fill(legend, step !== null && h("span", {}, when(chosen, { ...day, ...clock })), entries);
  }
  point(null);

  const plot = svg(
    "svg",
    {
      viewBox: `0 0 ${times.length} ${HEIGHT}`,
      preserveAspectRatio: "none",
      tabindex: 0,
      role: "img",
      "aria-label": `${title} over time. The arrow keys read each step.`,
      onfocus: () => point(chosen),
      onblur: () => point(null),
      onpointerleave: () => point(null),
    },
    svg("path", { class: "grid", d: [0, HEIGHT / 2, HEIGHT].map((y) => `M0 ${y}H${times.length}`).join("") }),
    cursor,
    series.map((one) => (lines ? line : bars)(one, (value) => HEIGHT * (1 - value / top))),
  );
  plot.addEventListener("pointermove", ({ clientX }) => {
    const { left, width } = plot.getBoundingClientRect();
    point(Math.floor(((clientX - left) / width) * times.length));
  });
  plot.addEventListener("keydown", (event) => {
    const step = { ArrowLeft: chosen - 1, ArrowRight: chosen + 1, Home: 0, End: last }[event.key];
    if (step === undefined) return;
    event.preventDefault();
    point(step);
  });

  return h(
    "section",
    { class: "card chart", "aria-label": title },
    h("div", { class: "row spread" }, h("h2", {}, title), legend),
    h("p", { class: "figure" }, summary),
    h(
      "div",
      { class: "plot" },
      h("div", { class: "y axis" }, [top, top / 2, 0].map((value) => h("span", {}, format(value)))),
      plot,
      h("div", { class: "x axis" }, [0, last >> 1, last].map((step) => h("span", {}, when(step, days ? day : clock)))),
    ),
  );
}
