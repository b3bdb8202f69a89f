// What objects stand for in JSON. No large collection is copied to find that out.
import { Buffer } from "../node/buffer.js";
import { Blob } from "../web/blob.js";
import { URLSearchParams } from "../web/url.js";
import { showBlob } from "./images.js";

const BOXES = [Number, String, Boolean, BigInt];
const bufferToJSON = Buffer.prototype.toJSON;
/** The engine's iterators over collections. They end, and run none of the script's code. */
const FINITE_ITERATORS = [[].values(), new Set().values(), new Map().values(), "".matchAll(/./g)].map(Object.getPrototypeOf);

/** A list whose items are taken from an iterator only as they are needed, since it may never end. */
export class Sequence {
  /** @type {unknown[]} */
  items = [];
  #iterator;
  #length;

  /**
   * @param {Iterable<unknown>} iterable
   * @param {number} [length]
   */
  constructor(iterable, length) {
    this.#iterator = iterable[Symbol.iterator]();
    this.#length = length;
  }

  /** @param {number} index */
  has(index) {
    while (index >= this.items.length && this.items.length !== this.#length) {
      const { done, value } = this.#iterator.next();
      if (done) this.#length = this.items.length;
      else this.items.push(value);
    }
    return index < this.items.length;
  }

  /** The number of items, unless only running a generator to its end could tell. */
  count() {
    if (this.#length !== undefined || !FINITE_ITERATORS.includes(Object.getPrototypeOf(this.#iterator))) return this.#length;
    let length = this.items.length;
    while (!this.#iterator.next().done) length++;
    this.#length = length;
    return length;
  }
}

/** The first fields of a map that has more than a reply can hold. */
export class Excerpt {
  /**
   * @param {object} fields
   * @param {number} omitted
   */
  constructor(fields, omitted) {
    this.fields = fields;
    this.omitted = omitted;
  }
}

/**
 * What an object stands for: itself, another value, a `Sequence` or an `Excerpt`.
 * @param {any} value
 * @param {number} room The characters that a reply has.
 * @returns {any}
 */
export function meaning(value, room) {
  if (value instanceof Error) return { name: value.name, message: value.message };
  if (typeof value.toJSON === "function") {
    if (value.toJSON !== bufferToJSON) return value.toJSON();
    return { type: "Buffer", data: new Uint8Array(value.buffer, value.byteOffset, value.length) };
  }
  if (Array.isArray(value) || Object.getPrototypeOf(value) === Object.prototype) return value;
  if (value instanceof Map) return hasObjectKey(value) ? new Sequence(value, value.size) : fieldsOf(value, room);
  if (value instanceof URLSearchParams) return Object.fromEntries(value);
  if (value instanceof ArrayBuffer) return new Sequence(new Uint8Array(value), value.byteLength);
  if (value instanceof Blob) {
    showBlob(value);
    return { type: value.type, size: value.size };
  }
  if (value instanceof RegExp) return String(value);
  if (BOXES.some((box) => value instanceof box)) return value.valueOf();
  if (!(Symbol.iterator in value)) return value;
  if (value instanceof Set) return new Sequence(value, value.size);
  if (typeof value.next === "function") return new Sequence(value);
  return ArrayBuffer.isView(value) ? new Sequence(/** @type {Uint8Array} */ (value), Reflect.get(value, "length")) : value;
}

/**
 * As names, such keys would all be "[object Object]".
 * @param {Map<any, unknown>} map
 */
function hasObjectKey(map) {
  for (const key of map.keys()) {
    if (typeof key === "object" && key?.toString === Object.prototype.toString) return true;
  }
  return false;
}

/**
 * @param {Map<any, unknown>} map
 * @param {number} room
 */
function fieldsOf(map, room) {
  if (map.size <= room) return Object.fromEntries(map);
  const fields = Object.create(null);
  let count = 0;
  map.forEach((value, key) => {
    if (value === undefined) return;
    if (count < room) fields[key] = value;
    count++;
  });
  return count > room ? new Excerpt(fields, count - room) : fields;
}
