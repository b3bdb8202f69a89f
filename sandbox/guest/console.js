// `console`. Lines go to the host at once, so that they survive a run that is stopped.
import { inspect } from "./inspect.js";
import { ask, now, stringify } from "./native.js";

let lineLimit = 0;
let indent = "";
/** @type {Map<unknown, number>} */
const counts = new Map();
/** @type {Map<unknown, number>} */
const clocks = new Map();

/** @param {number} limit */
export function setLineLimit(limit) {
  lineLimit = limit;
}

/** @param {unknown} value */
const text = (value) => (typeof value === "string" ? value : inspect(value));

/** @type {Record<string, (value: any) => string>} */
const PLACEHOLDERS = {
  "%s": text,
  "%d": (value) => inspect(typeof value === "bigint" ? value : Number(value)),
  "%i": (value) => inspect(typeof value === "bigint" ? value : Number.parseInt(value, 10)),
  "%f": (value) => inspect(Number.parseFloat(value)),
  "%j": (value) => stringify(value),
  "%o": (value) => inspect(value),
  "%O": (value) => inspect(value),
  "%c": () => "",
};

/** @param {unknown[]} values */
function format(values) {
  const [first, ...rest] = values;
  if (typeof first !== "string" || rest.length === 0 || !first.includes("%")) return values.map(text).join(" ");
  const filled = first.replace(/%[sdifjoOc%]/g, (mark) =>
    mark === "%%" ? "%" : rest.length ? PLACEHOLDERS[mark](rest.shift()) : mark,
  );
  return [filled, ...rest.map(text)].join(" ");
}

/** @param {string} prefix */
const writer = (prefix) => (/** @type {unknown[]} */ ...values) => {
  ask("log", (prefix + indent + format(values)).slice(0, lineLimit + 1).toWellFormed());
};
const [log, warn, error] = [writer(""), writer("[warn] "), writer("[error] ")];

/** @param {unknown[]} values */
function group(...values) {
  if (values.length) log(...values);
  indent += "  ";
}

const timeLog = (label = "default") => log(`${label}: ${now() - (clocks.get(label) ?? now())}ms`);

export const console = {
  log,
  info: log,
  debug: log,
  trace: log,
  warn,
  error,
  dir: (/** @type {unknown} */ value) => log(inspect(value)),
  table: (/** @type {unknown} */ rows) => log(Array.isArray(rows) ? rows.map(text).join("\n") : rows),
  assert(/** @type {unknown} */ holds, /** @type {unknown[]} */ ...values) {
    if (!holds) error(values.length ? `Assertion failed: ${format(values)}` : "Assertion failed");
  },
  count(label = "default") {
    counts.set(label, (counts.get(label) ?? 0) + 1);
    log(`${label}: ${counts.get(label)}`);
  },
  countReset: (label = "default") => void counts.delete(label),
  group,
  groupCollapsed: group,
  groupEnd() {
    indent = indent.slice(2);
  },
  time: (label = "default") => void clocks.set(label, now()),
  timeLog,
  timeEnd: timeLog,
  clear() {},
};
