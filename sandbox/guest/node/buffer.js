// The parts of Node's `Buffer` that scripts use.
import { ask, install } from "../native.js";
import { Blob } from "../web/blob.js";
import { codecFor, isEncoding, UTF8, UTF16 } from "./codecs.js";
import { checkIndex, numberMethods } from "./numbers.js";

const { fill, indexOf, lastIndexOf } = Uint8Array.prototype;
/** Typed loosely, since `Buffer` gives some of the inherited methods other parameters. */
const Bytes = /** @type {new (...parameters: any[]) => any} */ (Uint8Array);

/**
 * @param {unknown} value
 * @returns {Uint8Array}
 */
function checkBytes(value) {
  if (value instanceof Uint8Array) return value;
  throw new TypeError("The argument must be a Buffer or a Uint8Array");
}

/**
 * @param {unknown} value
 * @param {unknown} encoding
 */
const toBytes = (value, encoding) => (typeof value === "string" ? codecFor(encoding).toBytes(value) : checkBytes(value));

/**
 * The index of the first match from `start` on, or of the last one up to it.
 * @param {any} haystack
 * @param {unknown} value
 * @param {unknown} start Or the encoding.
 * @param {unknown} encoding
 * @param {1 | -1} step
 * @returns {number}
 */
function search(haystack, value, start, encoding, step) {
  if (typeof start === "string") return search(haystack, value, undefined, start, step);
  const needle = typeof value === "number" ? Uint8Array.of(value) : toBytes(value, encoding);
  let at = Math.trunc(Number(start));
  if (Number.isNaN(at)) at = step > 0 ? 0 : haystack.length;
  if (at < 0) at += haystack.length;
  if (needle.length === 0) return Math.max(0, Math.min(at, haystack.length));
  if (step > 0) at = Math.max(at, 0);
  const findByte = step > 0 ? indexOf : lastIndexOf;
  for (; at >= 0; at += step) {
    at = findByte.call(haystack, needle[0], at);
    if (at < 0) break;
    let matched = 1;
    while (matched < needle.length && haystack[at + matched] === needle[matched]) matched++;
    if (matched === needle.length) return at;
  }
  return -1;
}

export class Buffer extends Bytes {
  /**
   * @param {any} [source]
   * @param {any} [offset] Or the encoding of a string.
   * @param {number} [length]
   */
  constructor(source, offset, length) {
    if (typeof source === "string") super(codecFor(offset).toBytes(source).buffer);
    else super(source, offset, length);
  }

  /**
   * @param {any} source
   * @param {any} [offset] Or the encoding of a string.
   * @param {number} [length]
   * @returns {Buffer}
   */
  static from(source, offset, length) {
    if (typeof source === "string" || source instanceof ArrayBuffer) return new Buffer(source, offset, length);
    if (source instanceof String) return new Buffer(String(source), offset);
    if (source instanceof Blob) throw new TypeError("Buffer.from cannot read a Blob. Use Buffer.from(await blob.arrayBuffer())");
    if (source instanceof DataView) return new Buffer(0);
    if (source?.type === "Buffer" && Array.isArray(source.data)) return new Buffer(source.data);
    if (typeof source === "object" && source?.length !== undefined) return new Buffer(source);
    throw new TypeError("The first argument must be a string, Buffer, ArrayBuffer, Array or array-like object");
  }

  /**
   * @param {number} size
   * @param {unknown} [filler]
   * @param {string} [encoding]
   */
  static alloc(size, filler, encoding) {
    if (typeof size !== "number") throw new TypeError('The "size" argument must be a number');
    const buffer = new Buffer(size);
    return filler === undefined ? buffer : buffer.fill(filler, 0, buffer.length, encoding);
  }

  /** @param {number} size */
  static allocUnsafe(size) {
    return Buffer.alloc(size);
  }

  /**
   * @param {Uint8Array[]} parts
   * @param {number} [length]
   */
  static concat(parts, length) {
    if (!Array.isArray(parts)) throw new TypeError('The "list" argument must be an Array');
    const whole = new Buffer(length ?? parts.reduce((size, part) => size + checkBytes(part).length, 0));
    let at = 0;
    for (const part of parts) {
      const room = whole.length - at;
      whole.set(checkBytes(part).length > room ? part.subarray(0, room) : part, at);
      at += Math.min(part.length, room);
    }
    return whole;
  }

  /**
   * @param {unknown} source
   * @param {string} [encoding]
   */
  static byteLength(source, encoding) {
    if (source instanceof ArrayBuffer || ArrayBuffer.isView(source)) return source.byteLength;
    if (typeof source !== "string") throw new TypeError('The "string" argument must be a string, Buffer or ArrayBuffer');
    return codecFor(encoding).toBytes(source).length;
  }

  /**
   * @param {unknown} left
   * @param {unknown} right
   * @returns {number}
   */
  static compare(left, right) {
    return ask("compareBytes", checkBytes(left), checkBytes(right));
  }

  /** @param {unknown} value */
  static isBuffer(value) {
    return value instanceof Buffer;
  }

  /** @param {unknown} encoding */
  static isEncoding(encoding) {
    return isEncoding(encoding);
  }

  /** @param {string} [encoding] */
  toString(encoding, start = 0, end = this.length) {
    return codecFor(encoding).toText(this.subarray(Math.max(start, 0), Math.max(end, 0)));
  }

  toJSON() {
    return { type: "Buffer", data: Array.prototype.slice.call(this) };
  }

  /**
   * A view of the same bytes, where a Uint8Array would copy them.
   * @param {number} [start]
   * @param {number} [end]
   */
  slice(start, end) {
    return this.subarray(start, end);
  }

  /** @param {unknown} other */
  equals(other) {
    return Buffer.compare(this, other) === 0;
  }

  /**
   * @param {unknown} target
   * @param {number} [targetStart]
   * @param {number} [targetEnd]
   * @param {number} [start]
   * @param {number} [end]
   */
  compare(target, targetStart, targetEnd, start, end) {
    return Buffer.compare(this.subarray(start, end), checkBytes(target).subarray(targetStart, targetEnd));
  }

  /** @type {(value: unknown, start?: number | string, encoding?: string) => number} */
  indexOf(value, start, encoding) {
    return search(this, value, start, encoding, 1);
  }

  /** @type {(value: unknown, start?: number | string, encoding?: string) => number} */
  lastIndexOf(value, start, encoding) {
    return search(this, value, start, encoding, -1);
  }

  /** @type {(value: unknown, start?: number | string, encoding?: string) => boolean} */
  includes(value, start, encoding) {
    return search(this, value, start, encoding, 1) >= 0;
  }

  /** @param {unknown} target */
  copy(target, targetStart = 0, start = 0, end = this.length) {
    const into = checkBytes(target);
    checkIndex("targetStart", targetStart, Infinity);
    checkIndex("sourceStart", start, this.length);
    const count = Math.min(end, this.length, start + into.length - targetStart) - start;
    if (count <= 0) return 0;
    into.set(this.subarray(start, start + count), targetStart);
    return count;
  }

  /**
   * The encoding can also stand in the place of the offset or the length.
   * @param {string} text
   * @param {number | string} [offset]
   * @param {number | string} [length]
   * @param {string} [encoding]
   * @returns {number}
   */
  write(text, offset = 0, length = this.length, encoding) {
    if (typeof text !== "string") throw new TypeError("The first argument must be a string");
    if (typeof offset === "string") return this.write(text, 0, undefined, offset);
    if (typeof length === "string") return this.write(text, offset, undefined, length);
    checkIndex("offset", offset, this.length);
    checkIndex("length", length, this.length);
    const codec = codecFor(encoding);
    const bytes = codec.toBytes(text);
    let count = Math.min(bytes.length, length, this.length - offset);
    // Part of a character is never written.
    if (codec === UTF16) count -= count % 2;
    while (codec === UTF8 && count > 0 && (bytes[count] & 0xc0) === 0x80) count--;
    this.set(bytes.subarray(0, count), offset);
    return count;
  }

  /**
   * The encoding can also stand in the place of the start or the end.
   * @param {unknown} value
   * @param {number | string} [start]
   * @param {number | string} [end]
   * @param {string} [encoding]
   * @returns {this}
   */
  fill(value, start = 0, end = this.length, encoding) {
    if (typeof start === "string") return this.fill(value, 0, undefined, start);
    if (typeof end === "string") return this.fill(value, start, undefined, end);
    checkIndex("offset", start, Infinity);
    checkIndex("end", end, this.length);
    const range = this.subarray(start, end);
    if (value === "" || (typeof value !== "string" && !(value instanceof Uint8Array))) {
      fill.call(range, Number(value));
      return this;
    }
    const pattern = toBytes(value, encoding);
    if (pattern.length === 0) throw new TypeError("The value to fill with has no bytes");
    range.set(pattern.subarray(0, range.length));
    for (let filled = pattern.length; filled < range.length; filled *= 2) range.copyWithin(filled, 0, filled);
    return this;
  }
}

install(Buffer.prototype, numberMethods());
