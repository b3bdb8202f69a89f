// OpenAPI's parameter styles.
import { BIGINT_TAG } from "../arguments.js";
import { invalid, isPlain, mediaOf } from "./model.js";

/** @import {Encoding} from "./model.js" */
/** @typedef {(text: string) => string} Escape */

/** @type {(kept: string) => Escape} */
const keeping = (kept) => (text) =>
  text.replace(/[^\w.~-]/gu, (c) =>
    kept.includes(c) ? c : encodeURIComponent(c).replace(/^[^%]$/, `%${c.charCodeAt(0).toString(16).toUpperCase()}`),
  );

export const component = keeping("");
export const segments = keeping("/");
export const reserved = keeping("/:?[]@!$()*,;=");
/** @type {Escape} */
export const verbatim = (text) => text;

/** @type {(value: any) => boolean} */
export const isScalar = (value) => typeof value !== "object" || value === null || BIGINT_TAG in value;

/** @type {(value: any) => string} */
export function scalar(value) {
  if (!isScalar(value)) throw invalid("A value holds bytes, or is nested more deeply than its style can write.");
  return typeof value === "number" ? withoutExponent(value) : String(value?.[BIGINT_TAG] ?? value ?? "");
}

/**
 * Few servers read an exponent outside JSON.
 * @param {number} number
 */
function withoutExponent(number) {
  const match = /^(-?)(\d)\.?(\d*)e([+-]\d+)$/.exec(String(number));
  if (!match) return String(number);
  const [, sign, first, rest, exponent] = match;
  if (Number(exponent) < 0) return `${sign}0.${"0".repeat(-Number(exponent) - 1)}${first}${rest}`;
  return sign + first + rest.padEnd(Number(exponent), "0");
}

/**
 * JSON, with large integers as their digits.
 * @type {(value: any) => string}
 */
export function json(value) {
  if (Array.isArray(value)) return `[${value.map(json).join(",")}]`;
  if (isPlain(value)) return `{${Object.entries(value).map(([name, field]) => `${JSON.stringify(name)}:${json(field)}`)}}`;
  if (!isScalar(value)) throw invalid("A value holds bytes, which JSON cannot; send them as base64 text.");
  return value?.[BIGINT_TAG] ?? JSON.stringify(value);
}

/** @type {(value: any, mediaType: string) => string} */
export const serialised = (value, mediaType) => (isScalar(value) && mediaOf(mediaType) !== "json" ? scalar(value) : json(value));

/** @type {(value: any) => any[]} */
export const elements = (value) => [value].flat().filter((item) => item !== null);

/** @type {(value: any, escape: Escape, between: string) => string[]} */
function pieces(value, escape, between) {
  if (!isPlain(value)) return elements(value).map((item) => escape(scalar(item)));
  const fields = Object.entries(value).filter(([, field]) => field !== null);
  return fields.map(([name, field]) => escape(name) + between + escape(scalar(field)));
}

/** @type {(style: string | undefined, escape: Escape) => string} */
function delimiter(style, escape) {
  const character = new Map(Object.entries({ spaceDelimited: " ", pipeDelimited: "|", tabDelimited: "\t" })).get(style ?? "");
  return character ? escape(character) : ",";
}

/**
 * A path or header value as one piece of text.
 * @type {(name: string, value: any, encoding: Encoding, escape: Escape) => string}
 */
export function text(name, value, { style, explode, mediaType }, escape) {
  if (mediaType) return escape(serialised(value, mediaType));
  const between = delimiter(style, escape);
  const parts = pieces(value, escape, explode ? "=" : between);
  if (style === "label") return `.${parts.join(explode ? "." : ",")}`;
  if (style !== "matrix") return parts.join(between);
  if (parts.join("") === "") return `;${escape(name)}`;
  if (explode && isPlain(value)) return `;${parts.join(";")}`;
  return `;${escape(name)}=${parts.join(explode ? `;${escape(name)}=` : ",")}`;
}

/** @type {(name: string, value: any) => [string, string][]} */
function deep(name, value) {
  if (Array.isArray(value)) return value.flatMap((item, at) => deep(name.endsWith("[]") ? name : `${name}[${at}]`, item));
  if (isPlain(value)) return Object.entries(value).flatMap(([key, field]) => deep(`${name}[${key}]`, field));
  return value === null ? [] : [[name, scalar(value)]];
}

/**
 * A query, cookie or form value as names and values.
 * @type {(name: string, value: any, encoding: Encoding, escape: Escape) => [string, string][]}
 */
export function pairs(name, value, { style, explode, mediaType }, escape) {
  const named = escape === verbatim ? verbatim : component;
  if (mediaType) return [[named(name), escape(serialised(value, mediaType))]];
  if (style === "deepObject") return deep(name, value).map(([key, leaf]) => [named(key), escape(leaf)]);
  const between = delimiter(style, escape);
  if (!explode) return [[named(name), pieces(value, escape, between).join(between)]];
  const fields = isPlain(value) ? Object.entries(value) : [[name, value]];
  return fields.flatMap(([key, field]) => elements(field).map((item) => /** @type {[string, string]} */ ([named(key), escape(scalar(item))])));
}
