// Intl.DateTimeFormat. The host writes; this settles which fields are shown.
import { ask, dateNow } from "../native.js";
import { joined, parts, resolve } from "./options.js";

const [NUMBER, NAME, STYLE] = ["numeric 2-digit", "long short narrow", "full long medium short"];
/** @type {import("./options.js").Rules} */
const RULES = {
  timeZone: String,
  weekday: NAME,
  year: NUMBER,
  month: `${NUMBER} ${NAME}`,
  day: NUMBER,
  hour: NUMBER,
  minute: NUMBER,
  second: NUMBER,
  fractionalSecondDigits: [1, 3],
  timeZoneName: "short long shortOffset longOffset shortGeneric longGeneric",
  dateStyle: STYLE,
  timeStyle: STYLE,
  hour12: Boolean,
  hourCycle: "h11 h12 h23",
  calendar: "gregory",
  numberingSystem: "latn",
  era: "",
  dayPeriod: "",
};
const DATE = { year: "numeric", month: "numeric", day: "numeric" };
const TIME = { hour: "numeric", minute: "numeric", second: "numeric" };

/**
 * `shown` is what a method of Date shows unless the options choose.
 * @type {(locales: unknown, options: unknown, shown?: "date" | "time" | "both") => Record<string, any>}
 */
function settle(locales, options, shown) {
  const given = resolve("DateTimeFormat", locales, options, RULES);
  const hasDate = ["weekday", ...Object.keys(DATE)].some((field) => field in given);
  const hasTime = ["fractionalSecondDigits", ...Object.keys(TIME)].some((field) => field in given);
  given.timeZone = given.timeZone === undefined ? "UTC" : ask("timeZone", given.timeZone);
  if (given.dateStyle || given.timeStyle) {
    if (hasDate || hasTime || given.timeZoneName) throw new TypeError("dateStyle and timeStyle cannot be used with single fields");
    if (shown === "date" ? given.timeStyle : shown === "time" && given.dateStyle) throw new TypeError(`This method shows only the ${shown}`);
    return given;
  }
  if (shown === "date" ? hasDate : shown === "time" ? hasTime : hasDate || hasTime) return given;
  return { ...given, ...(shown !== "time" && DATE), ...((shown === "time" || shown === "both") && TIME) };
}

/** @type {(settings: object, date: unknown) => import("./options.js").Part[]} */
function write(settings, date) {
  const time = date === undefined ? dateNow() : Math.trunc(Number(date));
  if (Number.isNaN(time)) throw new RangeError("Invalid time value");
  return parts("date", settings, String(time));
}

export class DateTimeFormat {
  #settings;

  /**
   * @param {unknown} [locales]
   * @param {unknown} [options]
   */
  constructor(locales, options) {
    this.#settings = settle(locales, options);
  }

  get format() {
    return (/** @type {unknown} */ date) => joined(write(this.#settings, date));
  }

  /** @param {unknown} date */
  formatToParts(date) {
    return write(this.#settings, date);
  }

  resolvedOptions() {
    return { calendar: "gregory", numberingSystem: "latn", ...this.#settings };
  }
}

/** @type {(shown: "date" | "time" | "both") => (this: Date, locales?: unknown, options?: unknown) => string} */
export const dateMethod = (shown) =>
  function (locales, options) {
    return Number.isNaN(this.getTime()) ? "Invalid Date" : joined(write(settle(locales, options, shown), this));
  };
