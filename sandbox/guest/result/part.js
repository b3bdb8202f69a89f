// A part of a value that is too large to copy. It is read only as far as it is measured.
import { stringify } from "../native.js";
import { showBlock } from "./images.js";
import { Excerpt, meaning, Sequence } from "./meaning.js";
import { checkTrail } from "./trail.js";

/**
 * What the parts of one value share.
 * @typedef {object} Reading
 * @property {number} room The characters that a reply has.
 * @property {Map<object, any>} meanings What each object stands for; for a thenable, a promise.
 * @property {Map<object, string[]>} names The names of each object's fields. A wide object can be in many places.
 */

/**
 * The length of a string as JSON. For one that cannot fit anyway, a lower bound.
 * @param {string} text
 * @param {number} room
 */
const lengthOfText = (text, room) => (text.length > room ? text.length : stringify(text.toWellFormed()).length);

export class Part {
  depth = 0;

  /**
   * @param {Reading} reading
   * @param {string | number} key
   * @param {any} value
   * @param {Part} [up]
   */
  constructor(reading, key, value, up) {
    this.reading = reading;
    this.key = key;
    this.value = value;
    this.up = up;
    this.depth = up ? up.depth + 1 : 1;
    /** The length of a field's name, with its quotes and colon. */
    this.label = typeof key === "string" ? lengthOfText(key, reading.room) + 1 : 0;
    /** @type {"unread" | "scalar" | "list" | "fields"} */
    this.kind = "unread";
    /** @type {any} What the value stands for. */
    this.source = undefined;
    /** @type {string[]} */
    this.names = [];
    /** The fields that are not among `names`. */
    this.omitted = 0;
    /** @type {Part[]} */
    this.children = [];
    /** How many children have been measured to their end. */
    this.measured = 0;
    /** The length of the JSON with only those children. */
    this.length = 2;
    this.isWhole = false;
    if (!isObject(value)) this.setScalar(value);
  }

  /** @param {unknown} value */
  setScalar(value) {
    const source = typeof value === "bigint" ? String(value) : value;
    this.kind = "scalar";
    this.source = source;
    this.length = typeof source === "string" ? lengthOfText(source, this.reading.room) : stringify(source ?? null).length;
    this.isWhole = true;
  }

  async read() {
    const { meanings, room } = this.reading;
    while (isObject(this.value)) {
      const value = this.value;
      checkTrail(this);
      const isThenable = typeof value.then === "function";
      if (!meanings.has(value)) meanings.set(value, isThenable ? Promise.resolve(value) : meaning(value, room));
      const source = meanings.get(value);
      if (!isThenable && typeof source === "object" && source !== null) return this.setCollection(source);
      this.value = isThenable ? await source : source;
    }
    this.setScalar(this.value);
  }

  /** @param {any} source */
  setCollection(source) {
    this.source = source;
    if (Array.isArray(source) || source instanceof Sequence) {
      this.kind = "list";
      return;
    }
    this.kind = "fields";
    if (source instanceof Excerpt) {
      this.source = source.fields;
      this.omitted = source.omitted;
    }
    const fields = this.source;
    let names = this.reading.names.get(fields);
    if (!names) {
      const isImage = showBlock(fields);
      names = Object.keys(fields).filter((name) => fields[name] !== undefined && !(isImage && name === "data"));
      this.reading.names.set(fields, names);
    }
    this.names = names;
  }

  /**
   * The item or field at `index`, if there is one. They must be asked for in order.
   * @param {number} index
   * @returns {Part | undefined}
   */
  child(index) {
    const { reading, source, names, children } = this;
    if (index < children.length) return children[index];
    if (this.kind === "fields") {
      if (index < names.length) children.push(new Part(reading, names[index], source[names[index]], this));
    } else if (source instanceof Sequence) {
      if (source.has(index)) children.push(new Part(reading, index, source.items[index], this));
    } else if (index < source.length) {
      children.push(new Part(reading, index, source[index], this));
    }
    return children[index];
  }

  /** Whether this is a field that JSON leaves out. */
  isAbsent() {
    return this.kind === "scalar" && this.source === undefined && typeof this.key === "string";
  }

  /**
   * The length as JSON, or any length over `limit` if it is longer. A later call goes on where this one stopped.
   * @param {number} limit
   * @returns {Promise<number>}
   */
  async measure(limit) {
    if (this.kind === "unread") await this.read();
    while (!this.isWhole && this.length <= limit) {
      const child = this.child(this.measured);
      if (!child) {
        this.isWhole = true;
        break;
      }
      const comma = this.length > 2 ? 1 : 0;
      const before = this.length + comma + child.label;
      const length = child.isWhole ? child.length : await child.measure(limit - before);
      if (!child.isWhole) return before + length;
      if (!child.isAbsent()) this.length = before + length;
      this.measured++;
    }
    return this.length;
  }

  /**
   * The plain data of a part that has been measured to its end.
   * @returns {unknown}
   */
  plain() {
    if (this.kind === "scalar") return typeof this.source === "string" ? this.source.toWellFormed() : this.source;
    if (this.kind === "list") return this.children.map((child) => child.plain());
    const fields = Object.create(null);
    for (const child of this.children) fields[String(child.key).toWellFormed()] = child.plain();
    return fields;
  }
}

/**
 * Functions and symbols count, so that reading one refuses it.
 * @param {unknown} value
 */
function isObject(value) {
  const type = typeof value;
  return type === "object" ? value !== null : type === "function" || type === "symbol";
}
