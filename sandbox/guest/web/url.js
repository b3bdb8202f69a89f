// `URL` and `URLSearchParams`, on the host's WHATWG parser.
import { ask, stringify } from "../native.js";
import { Entries } from "./entries.js";

/** @typedef {[string, string][]} Pairs */

/** @type {(query: string) => Pairs} */
const parseQuery = (query) => (query ? ask("parseQuery", query.replace(/^\?/, "").toWellFormed()) : []);

/** @type {(params: URLSearchParams, changed: () => void) => Pairs} Ties parameters to their URL. */
let adopt;

/** @extends {Entries<string>} */
export class URLSearchParams extends Entries {
  #pairs;
  #owner;

  static {
    adopt = (params, changed) => {
      params.#owner.changed = changed;
      return params.#pairs;
    };
  }

  /** @param {any} [init] */
  constructor(init = "") {
    const owner = { changed() {} };
    /** @type {Pairs} */
    const pairs =
      typeof init !== "object" || init === null
        ? parseQuery(String(init ?? ""))
        : Array.from(Symbol.iterator in init ? init : Object.entries(init), (/** @type {any} */ entry) => {
            const pair = [...entry];
            if (pair.length !== 2) throw new TypeError("Each query pair must be an iterable [name, value] tuple");
            return [String(pair[0]), String(pair[1])];
          });
    super(pairs, String, () => owner.changed());
    this.#pairs = pairs;
    this.#owner = owner;
  }

  get size() {
    return this.#pairs.length;
  }

  sort() {
    this.#pairs.sort(([a], [b]) => (a < b ? -1 : a > b ? 1 : 0));
    this.#owner.changed();
  }

  /** @returns {string} */
  toString() {
    return ask("writeQuery", stringify(this.#pairs.map((pair) => pair.map((text) => text.toWellFormed()))));
  }
}

/** @type {(href: unknown, change: Record<string, unknown>) => Record<string, string> | undefined} */
function parseUrl(href, change) {
  const [[name, value] = []] = Object.entries(change).filter(([key, given]) => key !== "base" || given !== undefined);
  return ask("url", String(href).toWellFormed(), name && `${name} ${String(value).toWellFormed()}`);
}

export class URL {
  #parts;
  /** @type {URLSearchParams | undefined} */
  #params;
  /** @type {Pairs} */
  #pairs = [];

  static {
    for (const name of "href origin protocol username password host hostname port pathname search hash".split(" ")) {
      Object.defineProperty(URL.prototype, name, {
        enumerable: true,
        configurable: true,
        /** @this {URL} */
        get() {
          return this.#parts[name];
        },
        /** @this {URL} @param {unknown} value */
        set(value) {
          this.#parts = name === "href" ? new URL(value).#parts : (parseUrl(this, { [name]: value }) ?? this.#parts);
          if (this.#params) this.#pairs.splice(0, Infinity, ...parseQuery(this.#parts.search));
        },
      });
    }
  }

  /**
   * @param {unknown} href
   * @param {unknown} [base]
   */
  constructor(href, base) {
    const parts = parseUrl(href, { base });
    if (!parts) throw Object.assign(new TypeError("Invalid URL"), { code: "ERR_INVALID_URL", input: String(href) });
    this.#parts = parts;
  }

  /** @type {(href: unknown, base?: unknown) => boolean} */
  static canParse(href, base) {
    return parseUrl(href, { base }) !== undefined;
  }

  /** @type {(href: unknown, base?: unknown) => URL | null} */
  static parse(href, base) {
    return URL.canParse(href, base) ? new URL(href, base) : null;
  }

  get searchParams() {
    if (!this.#params) {
      this.#params = new URLSearchParams(this.#parts.search);
      this.#pairs = adopt(this.#params, () => {
        this.#parts = parseUrl(this, { search: this.#params }) ?? this.#parts;
      });
    }
    return this.#params;
  }

  toString() {
    return this.#parts.href;
  }

  toJSON() {
    return this.#parts.href;
  }
}
