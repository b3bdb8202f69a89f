// `structuredClone`.
import { Blob } from "./blob.js";

const ERRORS = [EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError];
const UNCLONEABLE = [Promise, WeakMap, WeakSet, WeakRef];

/** @param {unknown} value */
export function structuredClone(value) {
  return clone(value, new Map());
}

/**
 * @param {any} value
 * @param {Map<unknown, unknown>} copies
 * @returns {any}
 */
function clone(value, copies) {
  const type = typeof value;
  if (type === "function" || type === "symbol" || (type === "object" && UNCLONEABLE.some((kind) => value instanceof kind))) {
    throw new DOMException(`${String(value)} could not be cloned.`, "DataCloneError");
  }
  if (type !== "object" || value === null) return value;
  if (copies.has(value)) return copies.get(value);
  const leaf = cloneLeaf(value, copies);
  const copy = leaf ?? (Array.isArray(value) ? Array(value.length) : value instanceof Map ? new Map() : value instanceof Set ? new Set() : {});
  copies.set(value, copy);
  if (value instanceof Map) for (const [key, item] of value) copy.set(clone(key, copies), clone(item, copies));
  else if (value instanceof Set) for (const item of value) copy.add(clone(item, copies));
  else if (value instanceof Error && "cause" in value) copy.cause = clone(value.cause, copies);
  else if (!leaf) {
    for (const key of Object.keys(value)) {
      // Defined, not assigned, since a key may be `__proto__`.
      Object.defineProperty(copy, key, { value: clone(value[key], copies), writable: true, enumerable: true, configurable: true });
    }
  }
  return copy;
}

/**
 * @param {any} value
 * @param {Map<unknown, unknown>} copies
 */
function cloneLeaf(value, copies) {
  if (Array.isArray(value) || Object.getPrototypeOf(value) === Object.prototype) return undefined;
  if (value instanceof Date) return new Date(value.getTime());
  if (value instanceof RegExp) return new RegExp(value.source, value.flags);
  if (value instanceof ArrayBuffer) return value.slice(0);
  if (value instanceof Blob) return value;
  if (ArrayBuffer.isView(value)) {
    const length = "length" in value ? value.length : value.byteLength;
    return Reflect.construct(value.constructor, [clone(value.buffer, copies), value.byteOffset, length]);
  }
  if (value instanceof Error) {
    const copy = new (ERRORS.find((kind) => kind.name === value.name) ?? Error)(value.message);
    return Object.defineProperty(copy, "stack", { value: value.stack, writable: true, configurable: true });
  }
  return [Number, String, Boolean, BigInt].some((box) => value instanceof box) ? Object(value.valueOf()) : undefined;
}
