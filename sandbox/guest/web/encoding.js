// `TextEncoder` and `TextDecoder`, on the host's codecs.
import { ask } from "../native.js";

/**
 * @param {string} text
 * @returns {Uint8Array<ArrayBuffer>}
 */
export const encode = (text) => ask("encode", text.toWellFormed());

/**
 * The bytes behind a buffer or a view, without copying them.
 * @param {unknown} source
 */
export function viewOf(source) {
  if (source instanceof ArrayBuffer) return new Uint8Array(source);
  return ArrayBuffer.isView(source) ? new Uint8Array(source.buffer, source.byteOffset, source.byteLength) : undefined;
}

/** @param {Uint8Array[]} parts */
export function concat(parts) {
  const whole = new Uint8Array(parts.reduce((size, part) => size + part.length, 0));
  parts.reduce((at, part) => (whole.set(part, at), at + part.length), 0);
  return whole;
}

export class TextEncoder {
  get encoding() {
    return "utf-8";
  }

  encode(text = "") {
    return encode(String(text));
  }

  /**
   * @param {string} text
   * @param {Uint8Array} destination
   */
  encodeInto(text, destination) {
    const bytes = this.encode(text);
    let written = Math.min(bytes.length, destination.length);
    while (written > 0 && (bytes[written] & 0xc0) === 0x80) written--;
    destination.set(bytes.subarray(0, written));
    return { read: ask("decode", "utf-8 keep-bom", bytes.subarray(0, written)).length, written };
  }
}

export class TextDecoder {
  /** Bytes of a character that the last chunk began. */
  #held = new Uint8Array();
  #midStream = false;

  /** @param {{fatal?: boolean, ignoreBOM?: boolean}} [options] */
  constructor(label = "utf-8", options = {}) {
    /** @type {string} */
    this.encoding = ask("encoding", String(label));
    this.fatal = Boolean(options.fatal);
    this.ignoreBOM = Boolean(options.ignoreBOM);
  }

  /**
   * @param {unknown} [source]
   * @param {{stream?: boolean}} [options]
   * @returns {string}
   */
  decode(source = new Uint8Array(), options = {}) {
    const view = viewOf(source);
    if (!view) throw new TypeError('The "input" argument must be an ArrayBuffer or a view of one');
    const bytes = this.#held.length ? concat([this.#held, view]) : view;
    const mode = [this.encoding, this.fatal && "fatal", (this.ignoreBOM || this.#midStream) && "keep-bom"].join(" ");
    const whole = options.stream ? ask("decodable", this.encoding, bytes) : bytes.length;
    this.#held = bytes.slice(whole);
    this.#midStream = Boolean(options.stream) && (this.#midStream || whole > 0);
    const text = ask("decode", mode, bytes.subarray(0, whole));
    if (text === undefined) throw new TypeError(`The encoded data was not valid for encoding ${this.encoding}`);
    return text;
  }
}
