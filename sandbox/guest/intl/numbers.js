// Intl.NumberFormat. The host rounds and writes; this settles the defaults.
import { ask } from "../native.js";
import { joined, parts, resolve } from "./options.js";

/** @type {import("./options.js").Rules} */
const RULES = {
  style: "decimal currency percent",
  currency: String,
  currencyDisplay: "symbol narrowSymbol code name",
  currencySign: "standard accounting",
  minimumIntegerDigits: [1, 21],
  minimumFractionDigits: [0, 100],
  maximumFractionDigits: [0, 100],
  minimumSignificantDigits: [1, 21],
  maximumSignificantDigits: [1, 21],
  useGrouping: "true false always auto min2",
  notation: "standard compact",
  compactDisplay: "short long",
  signDisplay: "auto always exceptZero negative never",
  roundingMode: "ceil floor expand trunc halfCeil halfFloor halfExpand halfTrunc halfEven",
  trailingZeroDisplay: "auto stripIfInteger",
  roundingIncrement: [1, 1],
  roundingPriority: "auto",
  numberingSystem: "latn",
};

/** @type {(value: unknown) => string} */
export function digitsOf(value) {
  if (typeof value === "bigint" || (typeof value === "string" && /^-?\d{1,300}(\.\d{1,300})?$/.test(value))) return String(value);
  return Object.is(Number(value), -0) ? "-0" : String(Number(value));
}

export class NumberFormat {
  #settings;

  /**
   * @param {unknown} [locales]
   * @param {unknown} [options]
   */
  constructor(locales, options) {
    const given = resolve("NumberFormat", locales, options, RULES);
    const { style = "decimal", notation = "standard", minimumFractionDigits: least, maximumFractionDigits: most } = given;
    if (style === "currency" && given.currency === undefined) throw new TypeError("Currency code is required with currency style.");
    if (least > most) throw new RangeError("maximumFractionDigits value is out of range.");
    if (style === "currency") given.currency = given.currency.toUpperCase();
    const usual = style === "currency" && notation === "standard" ? ask("currencyDigits", given.currency) : undefined;
    const [usualLeast, usualMost] = [usual ?? 0, usual ?? (style === "percent" ? 0 : style === "currency" ? 2 : 3)];
    if (given.minimumSignificantDigits || given.maximumSignificantDigits) {
      given.minimumSignificantDigits ??= 1;
      given.maximumSignificantDigits ??= 21;
    } else if (notation === "standard" || least !== undefined || most !== undefined) {
      given.minimumFractionDigits = least ?? Math.min(usualLeast, most ?? usualLeast);
      given.maximumFractionDigits = most ?? Math.max(usualMost, least ?? usualMost);
    }
    this.#settings = { ...given, style, notation };
  }

  get format() {
    return (/** @type {unknown} */ value) => joined(this.formatToParts(value));
  }

  /** @param {unknown} value */
  formatToParts(value) {
    return parts("number", this.#settings, digitsOf(value));
  }

  resolvedOptions() {
    return { numberingSystem: "latn", ...this.#settings };
  }
}
