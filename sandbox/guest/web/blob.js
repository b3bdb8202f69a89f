// `Blob`, `File` and `FormData`.
import { dateNow } from "../native.js";
import { concat, encode, TextDecoder, viewOf } from "./encoding.js";
import { Entries } from "./entries.js";

/** @type {(blob: object) => Uint8Array<ArrayBuffer>} The bytes themselves, for the runtime only. */
export let bytesOf;

export class Blob {
  #bytes;
  #type;

  static {
    bytesOf = (blob) => /** @type {Blob} */ (blob).#bytes;
  }

  /**
   * @param {Iterable<unknown>} [parts]
   * @param {{type?: string}} [options]
   */
  constructor(parts = [], options = {}) {
    if (typeof parts !== "object" || !(Symbol.iterator in parts)) throw new TypeError("The parts of a Blob must be a list");
    this.#bytes = concat(Array.from(parts, (part) => (part instanceof Blob ? part.#bytes : (viewOf(part) ?? encode(String(part))))));
    const type = String(options?.type ?? "");
    this.#type = /^[ -~]*$/.test(type) ? type.toLowerCase() : "";
  }

  get size() {
    return this.#bytes.length;
  }

  get type() {
    return this.#type;
  }

  get [Symbol.toStringTag]() {
    return this.constructor.name;
  }

  /**
   * @param {number} [start]
   * @param {number} [end]
   * @param {string} [type]
   */
  slice(start, end, type) {
    return new Blob([this.#bytes.subarray(start, end)], { type });
  }

  async bytes() {
    return this.#bytes.slice();
  }

  async arrayBuffer() {
    return this.#bytes.slice().buffer;
  }

  async text() {
    return new TextDecoder().decode(this.#bytes);
  }
}

export class File extends Blob {
  #name;
  #lastModified;

  /**
   * @param {Iterable<unknown>} parts
   * @param {string} name
   * @param {{type?: string, lastModified?: number}} [options]
   */
  constructor(parts, name, options = {}) {
    if (name === undefined) throw new TypeError("A File needs its parts and a name");
    super(parts, options);
    this.#name = String(name).toWellFormed();
    this.#lastModified = Number(options?.lastModified ?? dateNow());
  }

  get name() {
    return this.#name;
  }

  get lastModified() {
    return this.#lastModified;
  }
}

/** @extends {Entries<string | File>} */
export class FormData extends Entries {
  constructor() {
    super([], (value, name) =>
      value instanceof Blob
        ? new File([value], name ?? (value instanceof File ? value.name : "blob"), { type: value.type })
        : String(value),
    );
  }
}
