// Copies a value as plain JSON data, and gives up on one that is far too large for a reply.
import { showBlock } from "./images.js";
import { Excerpt, meaning, Sequence } from "./meaning.js";
import { checkTrail } from "./trail.js";

/** @typedef {import("./trail.js").Trail} Trail */

// How far the walk goes beyond what fits. Within these it learns the full length, and meets every
// promise, image and fault, even in what will be cut.
const EXTRA_VALUES = 50_000;
const EXTRA_CHARS = 1_000_000;

export class Copier {
  /** @param {number} room The characters that a reply has. */
  constructor(room) {
    this.room = room;
    this.valuesLeft = room + EXTRA_VALUES;
    this.charsLeft = room + EXTRA_CHARS;
    /** @type {Promise<void>[]} The copy has gaps until these have settled. */
    this.waiting = [];
    /** @type {Map<object, unknown> | undefined} What objects stood for, since a generator can be read only once. */
    this.meanings = undefined;
  }

  isWhole() {
    return this.valuesLeft >= 0 && this.charsLeft >= 0;
  }

  /**
   * Sets `into[key]` to a copy of `value`.
   * @param {any} into
   * @param {string | number} key
   * @param {any} value
   * @param {Trail} [up]
   */
  put(into, key, value, up) {
    const type = typeof value;
    if (type === "string") {
      // Mending a string can copy it, which is wasted once the whole copy is of no use.
      into[key] = (this.charsLeft -= value.length) < 0 ? value : value.toWellFormed();
    } else if (type === "number" || type === "boolean" || value === null || value === undefined) {
      into[key] = value;
    } else if (type === "bigint") {
      this.put(into, key, String(value));
    } else {
      this.putObject(into, { key, value, up, depth: up ? up.depth + 1 : 1 });
    }
  }

  /**
   * @param {any} into
   * @param {Trail} trail
   */
  putObject(into, trail) {
    checkTrail(trail);
    const { key, value } = trail;
    if (typeof value.then === "function") return this.putLater(into, trail);
    const source = meaning(value, this.room);
    if (source !== value) {
      this.remember(value, source);
      if (typeof source !== "object" || source === null) return this.put(into, key, source, trail.up);
      if (source instanceof Sequence) return this.putSequence((into[key] = []), source, trail);
      if (source instanceof Excerpt) return this.giveUp();
    }
    if (Array.isArray(source)) {
      /** @type {unknown[]} */
      const list = (into[key] = []);
      for (let at = 0; at < source.length && --this.valuesLeft >= 0; at++) this.put(list, at, source[at], trail);
      return;
    }
    const fields = (into[key] = Object.create(null));
    const names = Object.keys(source);
    for (let at = 0; at < names.length && --this.valuesLeft >= 0; at++) {
      const name = names[at];
      this.charsLeft -= name.length;
      this.put(fields, name.toWellFormed(), source[name], trail);
    }
    if (fields.type === "image") showBlock(fields);
  }

  /**
   * @param {any} into
   * @param {Trail} trail
   */
  putLater(into, { key, value, up }) {
    // Holds the field's place in the order.
    into[key] = null;
    const promise = Promise.resolve(value);
    this.remember(value, promise);
    const done = promise.then((settled) => this.put(into, key, settled, up));
    done.catch(() => {});
    this.waiting.push(done);
  }

  /**
   * @param {unknown[]} list
   * @param {Sequence} sequence
   * @param {Trail} trail
   */
  putSequence(list, sequence, trail) {
    // A generator's items take new memory, so here the characters end the walk too.
    for (let at = 0; this.isWhole() && sequence.has(at); at++) {
      this.valuesLeft--;
      this.put(list, at, sequence.items[at], trail);
    }
  }

  /**
   * @param {object} value
   * @param {unknown} source
   */
  remember(value, source) {
    this.meanings ??= new Map();
    if (!this.meanings.has(value)) this.meanings.set(value, source);
  }

  giveUp() {
    this.valuesLeft = -1;
  }
}
