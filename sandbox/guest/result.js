// Turns a script's value into JSON data, and cuts it to fit a reply.
import { stringify } from "./native.js";
import { Blob } from "./web/blob.js";
import { URLSearchParams } from "./web/url.js";

const MAX_DEPTH = 500;

/** The value cannot be given as JSON. */
export class Unserializable extends Error {}

/** @typedef {{key: string | number, value: unknown, up?: Trail, depth: number}} Trail */

/**
 * @param {Trail} trail
 * @param {string} problem
 */
function refuse(trail, problem) {
  const steps = [];
  for (let step = trail; step.up; step = step.up) {
    steps.unshift(typeof step.key === "number" ? `[${step.key}]` : `.${step.key}`);
  }
  const path = steps.length > 12 ? [...steps.slice(0, 6), "…", ...steps.slice(-3)] : steps;
  return new Unserializable(`The returned value cannot be given as JSON: value${path.join("")} ${problem}.`);
}

/**
 * What an object stands for, when that is not its own fields.
 * @param {any} value
 */
function meaning(value) {
  if (value instanceof Error) return { name: value.name, message: value.message };
  if (typeof value.toJSON === "function") return value.toJSON();
  if (Array.isArray(value) || Object.getPrototypeOf(value) === Object.prototype) return value;
  // As names, such keys would all be "[object Object]".
  if (value instanceof Map && [...value.keys()].some((key) => typeof key === "object" && key?.toString === Object.prototype.toString)) return [...value];
  if (value instanceof Map || value instanceof URLSearchParams) return Object.fromEntries(value);
  if (value instanceof ArrayBuffer) return [...new Uint8Array(value)];
  if (value instanceof Blob) return { type: value.type, size: value.size };
  if (value instanceof RegExp) return String(value);
  if ([Number, String, Boolean, BigInt].some((box) => value instanceof box)) return value.valueOf();
  const isSequence = value instanceof Set || ArrayBuffer.isView(value) || typeof value.next === "function";
  return isSequence && Symbol.iterator in value ? [...value] : value;
}

/**
 * @param {unknown} root
 * @returns {Promise<unknown>} Only what JSON has, with every promise in it awaited.
 */
export async function toPlain(root) {
  /** @type {Promise<void>[]} */
  const waiting = [];
  /** @type {(into: any, key: string | number, value: any, up?: Trail) => void} */
  const put = (into, key, value, up) => {
    const type = typeof value;
    if (type === "string" || type === "bigint") into[key] = String(value).toWellFormed();
    else if (value === null || (type !== "object" && type !== "function" && type !== "symbol")) into[key] = value;
    else putObject(into, { key, value, up, depth: (up?.depth ?? 0) + 1 });
  };
  /** @type {(into: any, trail: Trail) => void} */
  const putObject = (into, trail) => {
    const { key, up } = trail;
    const value = /** @type {any} */ (trail.value);
    if (typeof value !== "object") throw refuse(trail, `is a ${typeof value}`);
    if (trail.depth > MAX_DEPTH) throw refuse(trail, `nests deeper than ${MAX_DEPTH} levels`);
    for (let outer = up; outer; outer = outer.up) {
      if (outer.value === value) throw refuse(trail, "refers back to an object that contains it (a cycle)");
    }
    into[key] = null;
    if (typeof value.then === "function") {
      const done = Promise.resolve(value).then((settled) => put(into, key, settled, up));
      done.catch(() => {});
      waiting.push(done);
      return;
    }
    const source = meaning(value);
    if (typeof source !== "object" || source === null) return put(into, key, source, up);
    if (Array.isArray(source)) {
      /** @type {unknown[]} */
      const list = (into[key] = []);
      for (let at = 0; at < source.length; at++) put(list, at, source[at], trail);
    } else {
      const fields = (into[key] = Object.create(null));
      for (const name of Object.keys(source)) put(fields, name.toWellFormed(), source[name], trail);
    }
  };
  /** @type {{value?: unknown}} */
  const box = {};
  put(box, "value", root);
  for (const promise of waiting) await promise;
  return box.value;
}

/** @param {unknown} value */
const size = (value) => stringify(value ?? null).length;
/** Room for a marker that says what was left out. */
const MARKER = 48;

/**
 * The beginning of `value`, as JSON of at most `room` characters, with markers where it was cut.
 * @param {any} value
 * @param {number} room
 * @returns {unknown}
 */
export function fit(value, room) {
  if (size(value) <= room) return value;
  if (room < MARKER + 8) return "…";
  if (typeof value === "string") return fitText(value, room);
  return Array.isArray(value) ? fitList(value, room) : fitFields(value, room);
}

/**
 * @param {string} text
 * @param {number} room
 */
function fitText(text, room) {
  let kept = text.slice(0, room - MARKER);
  // Escapes make the JSON longer than the text.
  for (let over; (over = size(kept) - (room - MARKER)) > 0; ) kept = kept.slice(0, -Math.ceil(over / 6));
  if (!kept.isWellFormed()) kept = kept.slice(0, -1);
  return `${kept}… ${text.length - kept.length} more characters`;
}

/**
 * Keeps whole items, so that each can be trusted. Only a first item that is too large alone is cut.
 * @param {unknown[]} list
 * @param {number} room
 */
function fitList(list, room) {
  const kept = [];
  let left = room - MARKER;
  for (const item of list) {
    const needed = size(item) + 1;
    if (needed > left) {
      if (left > room / 2) kept.push(fit(item, left));
      break;
    }
    kept.push(item);
    left -= needed;
  }
  if (kept.length < list.length) kept.push(`… ${list.length - kept.length} more items`);
  return kept;
}

/**
 * Small fields stay whole, and the large ones share what is left.
 * @param {Record<string, unknown>} fields
 * @param {number} room
 */
function fitFields(fields, room) {
  const names = Object.keys(fields).filter((name) => fields[name] !== undefined);
  const entries = [];
  let left = room - MARKER;
  let claimed = 0;
  for (const name of names) {
    const [label, needs] = [size(name) + 2, size(fields[name])];
    const least = Math.min(needs, 200, Math.max(left - label, 3));
    if (claimed + label + least > room - MARKER) break;
    claimed += label + least;
    left -= label;
    entries.push({ name, needs, share: 0 });
  }
  entries
    .toSorted((a, b) => a.needs - b.needs)
    .forEach((entry, at) => {
      entry.share = Math.min(entry.needs, Math.floor(left / (entries.length - at)));
      left -= entry.share;
    });
  const kept = Object.create(null);
  for (const { name, share } of entries) kept[name] = fit(fields[name], share);
  if (entries.length < names.length) kept["…"] = `${names.length - entries.length} more fields`;
  return kept;
}
