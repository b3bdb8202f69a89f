// Reads the locale and options of an Intl object. What is not supported is an error, never ignored.
import { ask, stringify } from "../native.js";

/** @typedef {{type: string, value: string}} Part */
/** @typedef {Record<string, string | [number, number] | BooleanConstructor | StringConstructor>} Rules */

/** @type {(locales: unknown) => string[]} */
export const getCanonicalLocales = (locales) => [...new Set([locales ?? []].flat().map((tag) => ask("locale", String(tag))))];

/**
 * A rule is a list of words, a range, `Boolean` or `String`. An empty list marks a standard option
 * that is not supported.
 * @type {(kind: string, locales: unknown, options: any, rules: Rules) => Record<string, any>}
 */
export function resolve(kind, locales, options, rules) {
  // Scripts often write "default", which is a well-formed tag of no language.
  const tags = [locales ?? []].flat().filter((tag) => tag !== "default");
  /** @type {Record<string, any>} */
  const resolved = { locale: getCanonicalLocales(tags)[0] ?? "en-US" };
  for (const name of options === undefined ? [] : Object.keys(rules)) {
    const [rule, given] = [rules[name], options[name]];
    if (given === undefined) continue;
    if (typeof rule === "function") resolved[name] = rule(given);
    else if (typeof rule === "string" && rule.split(" ").includes(String(given))) resolved[name] = String(given);
    else if (typeof rule !== "string" && given >= rule[0] && given <= rule[1]) resolved[name] = Math.floor(given);
    else {
      const allowed = typeof rule === "string" ? rule.replaceAll(" ", ", ") : rule.join(" to ");
      throw new RangeError(`Intl.${kind} does not support ${name}: ${stringify(given)} here${allowed && `; use ${allowed}`}`);
    }
  }
  return resolved;
}

/** @type {(service: string, settings: object, value: string) => Part[]} */
export const parts = (service, settings, value) => ask(service, stringify(settings), value);

/** @param {Part[]} pieces */
export const joined = (pieces) => pieces.map((part) => part.value).join("");

/** @type {(name: string) => () => never} */
export const unsupported = (name) =>
  function () {
    throw new RangeError(`Intl.${name} is not supported here`);
  };
