// The two random functions of `crypto`.
import { ask } from "../native.js";
import { viewOf } from "./encoding.js";

const MAX_BYTES = 65536;

export const crypto = {
  /** @param {ArrayBufferView} array */
  getRandomValues(array) {
    const bytes = ArrayBuffer.isView(array) && !/Float|DataView/.test(array.constructor.name) && viewOf(array);
    if (!bytes) throw new DOMException("The data argument must be an integer-type TypedArray", "TypeMismatchError");
    if (bytes.length > MAX_BYTES) throw new DOMException(`The requested length exceeds ${MAX_BYTES} bytes`, "QuotaExceededError");
    bytes.set(ask("random", String(bytes.length)));
    return array;
  },

  randomUUID() {
    /** @type {Uint8Array} */
    const bytes = ask("random", "16");
    bytes[6] = (bytes[6] & 0x0f) | 0x40;
    bytes[8] = (bytes[8] & 0x3f) | 0x80;
    const hex = Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
    return [hex.slice(0, 8), hex.slice(8, 12), hex.slice(12, 16), hex.slice(16, 20), hex.slice(20)].join("-");
  },

  /** @returns {never} */
  get subtle() {
    throw new TypeError("crypto.subtle is not available; only crypto.randomUUID and crypto.getRandomValues are");
  },
};
