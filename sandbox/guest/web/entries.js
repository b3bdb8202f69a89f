// The ordered list of names and values behind `URLSearchParams` and `FormData`.

/** @template Value */
export class Entries {
  #list;
  #convert;
  #changed;

  /**
   * @param {[string, Value][]} list Changed in place, so that its owner can read it.
   * @param {(value: unknown, filename?: string) => Value} convert
   * @param {() => void} [changed]
   */
  constructor(list, convert, changed = () => {}) {
    this.#list = list;
    this.#convert = convert;
    this.#changed = changed;
  }

  /** @param {(entry: [string, Value]) => boolean} doomed */
  #remove(doomed) {
    let kept = 0;
    for (const entry of this.#list) if (!doomed(entry)) this.#list[kept++] = entry;
    this.#list.length = kept;
    this.#changed();
  }

  /**
   * @param {unknown} name
   * @param {unknown} [value]
   * @returns {(entry: [string, Value]) => boolean}
   */
  #matcher(name, value) {
    return (entry) => entry[0] === String(name) && (value === undefined || entry[1] === String(value));
  }

  /** @type {(name: unknown, value: unknown, filename?: string) => void} */
  append(name, value, filename) {
    this.#list.push([String(name), this.#convert(value, filename)]);
    this.#changed();
  }

  /** @type {(name: unknown, value: unknown, filename?: string) => void} */
  set(name, value, filename) {
    const first = this.#list.find(this.#matcher(name));
    if (!first) return this.append(name, value, filename);
    first[1] = this.#convert(value, filename);
    this.#remove((entry) => entry !== first && entry[0] === first[0]);
  }

  /** @type {(name: unknown, value?: unknown) => void} */
  delete(name, value) {
    this.#remove(this.#matcher(name, value));
  }

  /** @type {(name: unknown, value?: unknown) => boolean} */
  has(name, value) {
    return this.#list.some(this.#matcher(name, value));
  }

  /** @param {unknown} name */
  get(name) {
    return this.#list.find(this.#matcher(name))?.[1] ?? null;
  }

  /** @param {unknown} name */
  getAll(name) {
    return this.#list.filter(this.#matcher(name)).map((entry) => entry[1]);
  }

  /** @type {(callback: Function, self?: unknown) => void} */
  forEach(callback, self) {
    for (const [name, value] of this.#list) callback.call(self, value, name, this);
  }

  /** @returns {Generator<[string, Value]>} */
  *entries() {
    for (const [name, value] of this.#list) yield [name, value];
  }

  *keys() {
    for (const entry of this.#list) yield entry[0];
  }

  *values() {
    for (const entry of this.#list) yield entry[1];
  }

  [Symbol.iterator]() {
    return this.entries();
  }
}
