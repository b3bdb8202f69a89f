// Turns a call's arguments into JSON, at the moment of the call.

/** Keys of the objects that stand for what JSON lacks. The host knows the same two. */
export const BIGINT_TAG = "\0int";
export const BLOB_TAG = "\0blob";
const MAX_DEPTH = 100;
const MAX_ABSENT = 50;

/**
 * What arguments hold that their JSON does not show.
 * @typedef {object} Found
 * @property {Blob[]} blobs The bytes that the JSON refers to by index.
 * @property {string[]} [dates] The text that each Date became.
 * @property {string[][]} [absent] The path of each field that was undefined.
 */

/** An argument that cannot be sent. Its message is completed with the path on the way up. */
export class Unsendable extends Error {
  /** @type {string[]} */
  path = [];

  describe() {
    const path = this.path.length > 8 ? [...this.path.slice(0, 8), "…"] : this.path;
    return `${path.length ? `\`${path.join(".")}\`` : "The argument"} ${this.message}.`;
  }
}

/**
 * @param {any} value
 * @param {Found} found
 * @param {number} [depth]
 * @returns {unknown} Plain data, or undefined for a value that is left out.
 */
export function toData(value, found, depth = 0) {
  switch (typeof value) {
    case "string":
      return value.toWellFormed();
    case "number":
      if (Number.isFinite(value)) return value;
      throw new Unsendable(`is ${value}, which cannot be sent`);
    case "bigint":
      return { [BIGINT_TAG]: String(value) };
    case "function":
    case "symbol":
      throw new Unsendable(`is a ${typeof value}, which cannot be sent`);
    case "object":
      return value === null ? null : objectToData(value, found, depth);
    default:
      return value;
  }
}

/**
 * @param {any} value
 * @param {Found} found
 * @param {number} depth
 * @returns {unknown}
 */
function objectToData(value, found, depth) {
  if (depth > MAX_DEPTH) throw new Unsendable(`contains itself, or nests deeper than ${MAX_DEPTH} levels`);
  let source = value;
  if (Object.getPrototypeOf(value) !== Object.prototype && !Array.isArray(value)) {
    if (value instanceof Promise) throw new Unsendable("is a promise: await it first");
    if (value instanceof Date && Number.isNaN(value.getTime())) throw new Unsendable("is an invalid date");
    if (value instanceof Date) (found.dates ??= []).push(value.toISOString());
    if (value instanceof Blob) return { [BLOB_TAG]: found.blobs.push(value) - 1 };
    if (value instanceof ArrayBuffer || ArrayBuffer.isView(value)) {
      return { [BLOB_TAG]: found.blobs.push(new Blob([/** @type {ArrayBuffer} */ (value)])) - 1 };
    }
    if (value instanceof Set) source = [...value];
    else if (value instanceof Map) source = Object.fromEntries(value);
    else if (value instanceof URLSearchParams || value instanceof FormData) source = formToObject(value);
  }
  if (typeof source.toJSON === "function") return toData(source.toJSON(), found, depth + 1);
  const isList = Array.isArray(source);
  const data = isList ? [] : Object.create(null);
  for (const key of isList ? source.keys() : Object.keys(source)) {
    const known = found.absent?.length ?? 0;
    try {
      const field = (data[key] = toData(source[key], found, depth + 1));
      if (!isList && (field === undefined || found.absent)) noteAbsent(found, known, String(key), field === undefined);
    } catch (error) {
      if (error instanceof Unsendable) error.path.unshift(String(key));
      throw error;
    }
  }
  return data;
}

/**
 * Paths grow on the way up, so that a call without an undefined field pays nothing for them.
 * @param {Found} found
 * @param {number} known The paths that were there before this field was read.
 * @param {string} key
 * @param {boolean} isAbsent
 */
function noteAbsent(found, known, key, isAbsent) {
  const absent = (found.absent ??= []);
  if (isAbsent && absent.length < MAX_ABSENT) absent.push([]);
  for (let at = known; at < absent.length; at++) absent[at].unshift(key.toWellFormed());
}

/** @param {Iterable<[string, unknown]>} form */
function formToObject(form) {
  /** @type {Record<string, unknown>} */
  const fields = Object.create(null);
  for (const [name, value] of form) fields[name] = name in fields ? [fields[name], value].flat() : value;
  return fields;
}
