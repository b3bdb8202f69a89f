// Installs `Intl`, and the methods of built-in objects that follow a locale.
import { install } from "../native.js";
import { dateMethod, DateTimeFormat } from "./dates.js";
import { NumberFormat } from "./numbers.js";
import { getCanonicalLocales, unsupported } from "./options.js";
import { Collator, DisplayNames, ListFormat, PluralRules, RelativeTimeFormat } from "./words.js";

/**
 * The three oldest constructors also work without `new`.
 * @type {(type: new (...values: any[]) => object) => unknown}
 */
const callable = (type) => new Proxy(type, { apply: (_, _this, values) => new type(...values) });

const Intl = {};
install(globalThis, { Intl });
install(Intl, { Collator: callable(Collator), DateTimeFormat: callable(DateTimeFormat), NumberFormat: callable(NumberFormat) });
install(Intl, { DisplayNames, ListFormat, PluralRules, RelativeTimeFormat, getCanonicalLocales });
for (const name of ["DurationFormat", "Locale", "Segmenter", "supportedValuesOf"]) install(Intl, { [name]: unsupported(name) });
for (const type of [DateTimeFormat, NumberFormat]) install(type.prototype, { formatRange: unsupported(`${type.name}'s formatRange`) });

/** @typedef {(this: any, locales?: unknown, options?: unknown) => string} LocaleMethod */

/** @type {LocaleMethod} */
function numberToLocaleString(locales, options) {
  return new NumberFormat(locales, options).format(this.valueOf());
}

/** @type {LocaleMethod} */
function listToLocaleString(locales, options) {
  return Array.from(this, (/** @type {any} */ item) => item?.toLocaleString(locales, options) ?? "").join(",");
}

/** A sort asks for the same collator again and again. @type {{key: string, collator: Collator} | undefined} */
let last;

/** @type {(this: unknown, other: unknown, locales?: unknown, options?: unknown) => number} */
function localeCompare(other, locales, options) {
  const key = locales === undefined && options === undefined ? "" : JSON.stringify([locales, options]);
  if (last?.key !== key) last = { key, collator: new Collator(locales, options) };
  return last.collator.compare(this, other);
}

/** @type {(plain: "toUpperCase" | "toLowerCase", dotted: Record<string, string>) => LocaleMethod} */
const caseMethod = (plain, dotted) =>
  function (locales) {
    const language = getCanonicalLocales(locales).at(0)?.split("-")[0] ?? "en";
    if (language === "lt" || (language === "el" && plain === "toUpperCase")) throw new RangeError(`Case mapping for "${language}" is not supported here`);
    return (/^(tr|az)$/.test(language) ? String(this).replace(/[iIİ]/g, (letter) => dotted[letter] ?? letter) : String(this))[plain]();
  };

install(Number.prototype, { toLocaleString: numberToLocaleString });
install(BigInt.prototype, { toLocaleString: numberToLocaleString });
install(Array.prototype, { toLocaleString: listToLocaleString });
install(Date.prototype, { toLocaleString: dateMethod("both"), toLocaleDateString: dateMethod("date"), toLocaleTimeString: dateMethod("time") });
install(String.prototype, {
  localeCompare,
  toLocaleUpperCase: caseMethod("toUpperCase", { i: "İ" }),
  toLocaleLowerCase: caseMethod("toLowerCase", { I: "ı", İ: "i" }),
});
