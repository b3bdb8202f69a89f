// Collation, plurals, lists, relative times and names.
import { ask, stringify } from "../native.js";
import { digitsOf } from "./numbers.js";
import { resolve } from "./options.js";

const WIDTH = "long short narrow";

/** Each class is its defaults, the options that it takes, and one question to the host. */
class Formatter {
  #settings;
  #text;

  /** @param {Record<string, any>} settings */
  constructor(settings) {
    this.#settings = settings;
    this.#text = stringify(settings);
  }

  resolvedOptions() {
    return { ...this.#settings };
  }

  /** @type {(formatter: Formatter, service: string, value: string) => any} */
  static ask = (formatter, service, value) => ask(service, formatter.#text, value.toWellFormed());
}

export class Collator extends Formatter {
  constructor(/** @type {unknown} */ locales = undefined, /** @type {unknown} */ options = undefined) {
    const rules = { usage: "sort", sensitivity: "base accent case variant", numeric: Boolean, caseFirst: "upper lower false" };
    super(resolve("Collator", locales, options, { ...rules, ignorePunctuation: Boolean, collation: "" }));
  }

  /** @type {(a: unknown, b: unknown) => number} */
  compare = (a, b) => Formatter.ask(this, "compare", stringify([String(a).toWellFormed(), String(b).toWellFormed()]));
}

export class PluralRules extends Formatter {
  constructor(/** @type {unknown} */ locales, /** @type {unknown} */ options) {
    const digits = { minimumFractionDigits: "", maximumFractionDigits: "", minimumSignificantDigits: "", maximumSignificantDigits: "" };
    super({ type: "cardinal", ...resolve("PluralRules", locales, options, { type: "cardinal ordinal", ...digits }) });
  }

  /** @param {unknown} value */
  select(value) {
    return Number.isFinite(Number(value)) ? Formatter.ask(this, "plural", digitsOf(value)) : "other";
  }
}

export class ListFormat extends Formatter {
  constructor(/** @type {unknown} */ locales, /** @type {unknown} */ options) {
    super({ type: "conjunction", style: "long", ...resolve("ListFormat", locales, options, { type: "conjunction disjunction unit", style: WIDTH }) });
  }

  /** @param {Iterable<unknown>} items */
  format(items = []) {
    const list = [...items];
    if (list.some((item) => typeof item !== "string")) throw new TypeError("Intl.ListFormat takes only strings");
    return Formatter.ask(this, "enumeration", stringify(list));
  }
}

export class RelativeTimeFormat extends Formatter {
  constructor(/** @type {unknown} */ locales, /** @type {unknown} */ options) {
    const rules = { numeric: "always auto", style: WIDTH, numberingSystem: "" };
    super({ style: "long", numeric: "always", ...resolve("RelativeTimeFormat", locales, options, rules) });
  }

  /** @type {(value: unknown, unit: unknown) => string} */
  format = (value, unit) => Formatter.ask(this, "relative", `${digitsOf(value)} ${unit}`);
}

export class DisplayNames extends Formatter {
  constructor(/** @type {unknown} */ locales, /** @type {any} */ options) {
    if (options?.type === undefined) throw new TypeError("Intl.DisplayNames needs a type");
    super(resolve("DisplayNames", locales, options, { type: "region language", style: "long", fallback: "code", languageDisplay: "dialect" }));
  }

  /** @param {unknown} code */
  of(code) {
    return Formatter.ask(this, "displayName", String(code));
  }
}
