// Makes each argument go out as the caller meant it, and says where it is not what the spec asks for.
import { BIGINT_TAG, BLOB_TAG } from "../../arguments.js";
import { clip, invalid, isPlain, own, squash } from "../model.js";
import { isScalar, scalar } from "../style.js";
import { significant } from "./decimals.js";

/** @import {Bound, Content, Form} from "../model.js" */
/** @import {Session} from "../send.js" */
/** @typedef {"json" | "text" | "path"} Place What a value is written into. In text, `5` and `"5"` are the same. */

/** A large number with no more digits than this before its zeros was meant as it is, like 10^18. */
const ROUND_DIGITS = 6;
const MAX_DOUBTS = 5;
const VALUES_SHOWN = 12;
/** @type {Record<string, string>} */
const DESCRIBED = { object: "an object", array: "a list", string: "a string", integer: "an integer", number: "a number", boolean: "true or false", null: "null" };

/** @param {any} value */
function kindOf(value) {
  if (typeof value === "number") return Number.isInteger(value) ? "integer" : "number";
  if (typeof value === "object" && BIGINT_TAG in value) return /[.e]/i.test(value[BIGINT_TAG]) ? "number" : "integer";
  return Array.isArray(value) ? "array" : typeof value;
}

/** @type {(form: Form, kind: string) => boolean} */
const allows = ({ kinds = [] }, kind) => kinds.includes(kind) || (kind === "integer" && kinds.includes("number"));

/** @type {(value: any, form: Form, place: Place) => boolean} */
function fitsKind(value, form, place) {
  if (!form.kinds || allows(form, kindOf(value))) return true;
  if (place === "json" || !isScalar(value)) return false;
  const text = scalar(value);
  // Written out, text may be anything that the caller has serialised itself.
  return form.kinds.some((kind) => {
    if (kind === "integer") return /^[+-]?\d+$/.test(text);
    if (kind === "number") return text.trim() !== "" && !Number.isNaN(Number(text));
    if (kind === "boolean") return /^(true|false|1|0)$/i.test(text);
    return kind === "string" || (kind !== "null" && typeof value === "string");
  });
}

class Checker {
  /** @type {Place} */
  place = "json";
  /** @type {string[]} The names that lead to the value at hand. */
  path = [];
  /** @type {Set<string>} */
  doubts = new Set();

  /**
   * @param {Session} session
   * @param {string[]} dates
   */
  constructor(session, dates) {
    this.session = session;
    this.dates = dates;
  }

  get #name() {
    return this.path.length === 0 ? "the body" : `\`${clip(this.path.join("."), 80)}\``;
  }

  /** @param {string} text */
  #warn(text) {
    if (this.doubts.size < MAX_DOUBTS) this.doubts.add(`${this.#name} ${text}`);
  }

  /**
   * @param {any} given
   * @param {Form} [form]
   * @returns {any} The value to send.
   */
  check(given, form = {}) {
    if (form.ref !== undefined) return this.check(given, this.session.api.forms[form.ref]);
    if (given === null || given[BLOB_TAG] !== undefined) return given;
    // Written as text, one value is a list of one, and `a,b` may be a list of two.
    if (this.place !== "json" && isScalar(given) && form.kinds?.join() === "array") {
      return this.check(given, typeof given === "string" && /[, |]/.test(given) ? {} : form.items);
    }
    let value = given;
    if (typeof given === "number") value = this.#mendNumber(given, form);
    if (typeof given === "string") value = this.#mendText(given, form);
    this.#doubt(value, form);
    if (Array.isArray(value)) return value.map((item) => this.check(item, form.items));
    if (!isPlain(value)) return value;
    const fields = Object.create(null);
    for (const [name, field] of Object.entries(value)) {
      this.path.push(name);
      const declared = own(form.fields, name);
      if (!declared && form.isClosed) this.#warn("is not in the spec, and was sent.");
      fields[name] = this.check(field, declared ?? form.extra);
      this.path.pop();
    }
    return fields;
  }

  /**
   * @param {number} number
   * @param {Form} form
   */
  #mendNumber(number, form) {
    const key = this.path.at(-1) ?? "";
    const digits = this.session.decimals.original(key, number);
    if (digits) return { [BIGINT_TAG]: digits };
    if (digits === null) {
      this.#warn("may have lost digits: it was read as a decimal longer than a JavaScript number holds");
    } else if (Math.abs(number) > Number.MAX_SAFE_INTEGER && significant(String(number)).length > ROUND_DIGITS) {
      const advice = "is beyond 2^53, where a JavaScript number is rounded. Give it as a BigInt or as text";
      if (this.place === "path" || /(^|[^a-zA-Z\d])[iI][dD]s?$|[a-z\d]I[dD]s?$/.test(key)) throw invalid(`${this.#name} ${advice}.`);
      if (!form.kinds?.includes("number")) this.#warn(advice);
    }
    return number;
  }

  /**
   * @param {string} text
   * @param {Form} form
   */
  #mendText(text, form) {
    const isLong = /^-?[1-9]\d{15,}$/.test(text) && !Number.isSafeInteger(Number(text));
    if (isLong && allows(form, "integer") && !allows(form, "string")) return { [BIGINT_TAG]: text };
    if (!form.moment || !this.dates.includes(text)) return text;
    return form.moment === "day" ? text.split("T")[0] : Math.trunc(Date.parse(text) / 1000);
  }

  /**
   * @param {any} value
   * @param {Form} form
   */
  #doubt(value, form) {
    if (!fitsKind(value, form, this.place)) {
      const wanted = form.kinds?.map((kind) => DESCRIBED[kind]).join(" or ");
      this.#warn(`is ${DESCRIBED[kindOf(value)]} where the spec has ${wanted}, and was sent as it is.`);
    } else if (form.values && isScalar(value) && !form.values.some((allowed) => isScalar(allowed) && scalar(allowed) === scalar(value))) {
      const shown = form.values.slice(0, VALUES_SHOWN).map((allowed) => JSON.stringify(allowed));
      if (form.values.length > VALUES_SHOWN) shown.push("…");
      this.#warn(`was sent as "${clip(scalar(value), 40)}", which is not one of ${clip(shown.join(", "), 200)}.`);
    }
  }
}

/**
 * Checks and mends `bound`. `dates` are the arguments that were Dates, and `content` is the body's media type.
 * @type {(session: Session, bound: Bound, dates: string[], content?: Content) => void}
 */
export function conform(session, bound, dates, content) {
  const checker = new Checker(session, dates);
  for (const entry of bound.parameters) {
    const [parameter, value] = entry;
    checker.place = parameter.in === "path" ? "path" : parameter.encoding.mediaType ? "json" : "text";
    checker.path = [parameter.name];
    entry[1] = checker.check(value, parameter.form);
    const isFilter = parameter.in === "query" && !session.api.names.presentationParams.includes(squash(parameter.name));
    if (isFilter && parameter.encoding.explode && checker.place === "text" && Array.isArray(value) && value.length === 0) {
      checker.doubts.add(`\`${clip(parameter.name, 80)}\` is an empty list, so it was left out and narrows nothing.`);
    }
  }
  if ("body" in bound) {
    checker.place = !content || content.media === "json" ? "json" : "text";
    checker.path = [];
    // Text may be a body that the caller wrote out itself, and a list may be lines of JSON.
    const isWritten = typeof bound.body === "string" || content?.media === "lines";
    bound.body = checker.check(bound.body, isWritten ? {} : content?.form);
  }
  // Binding has already warned of an undeclared key that stood beside the parameters.
  const known = bound.warnings.map((warning) => warning.replace(" in the body.", "."));
  bound.warnings.push(...[...checker.doubts].filter((doubt) => !known.includes(doubt)));
}
