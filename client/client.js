// The client that scripts see. It is the same code in the sandbox and in a generated npm package;
// only the transport differs.
import { toData, Unsendable } from "./arguments.js";
import { itemsOf } from "./items.js";
import { readXml } from "./xml.js";

/**
 * @typedef {object} Request
 * @property {string} operation A method's name, or `METHOD /path`.
 * @property {unknown} [data] The arguments, as plain data.
 * @property {Blob[]} blobs
 * @property {string[]} [dates]
 * @property {string[][]} [absent]
 * @property {boolean} [raw] Whether the answer's bytes are wanted.
 * @property {string} [problem] Why the arguments cannot be sent, in place of `data`.
 * @property {boolean} paging Whether the way to the next page is wanted.
 * @property {unknown} [after] The `next` of the page before.
 * @property {Error} origin Made where the script called, for its stack.
 *
 * @typedef {object} Details
 * @property {number} status
 * @property {Record<string, string>} headers
 * @property {(string | null)[] | null} [items] When paging: the path of the items, or null for a page that adds none.
 * @property {number} [skip] When paging: the index of an item that the page before had too.
 * @property {string} [ending] When paging: why the list may not be whole, though it ends here.
 * @property {unknown} [next] When paging: stands for the next page, if there is one.
 *
 * @typedef {{data: any, details: () => Details}} Answer
 *
 * @typedef {object} Transport
 * @property {(request: Request, resolve: (answer: Answer) => void, reject: (error: Error) => void) => void} send
 * @property {(namespace?: string) => string[]} list The namespaces, or the methods of one.
 * @property {(name: string) => boolean} has Whether a namespace or `namespace.method` exists.
 * @property {(message: string) => void} warn
 * @property {(operation: string) => import("./xml.js").XmlForm | undefined} xmlForm How an answer in XML is read.
 * @property {boolean} probed Whether missing names are undefined, for a script that tests for them.
 *   Otherwise they are functions that fail with the nearest right name.
 */

/** A call failed before the API answered, or was not sent. */
export class CallError extends Error {
  name = "CallError";
  code = "";
  retryable = false;
}

/** The API answered with a status of 400 or more, or with a redirect that cannot be followed. */
export class ApiError extends CallError {
  name = "ApiError";
  status = 0;
  /** @type {unknown} */
  body;
  /** @type {Record<string, string>} */
  headers = {};
}

const settled = Promise.resolve();
const ignore = () => {};

/** @extends {Promise<any>} */
class Call extends Promise {
  /** @type {Transport} */
  #transport;
  /** @type {Request} */
  #request;
  /** @type {Answer | undefined} */
  #answer;
  #sent = false;

  /**
   * @param {Transport} transport
   * @param {Request} request
   */
  constructor(transport, request) {
    /** @type {(value: unknown) => void} */
    let resolve = ignore;
    /** @type {(error: unknown) => void} */
    let reject = ignore;
    super((yes, no) => {
      resolve = yes;
      reject = no;
    });
    this.#transport = transport;
    this.#request = request;
    // Sent a moment later, so that a chained `.all()` can still ask for paging.
    settled.then(() => {
      this.#sent = true;
      transport.send(request, (answer) => resolve((this.#answer = answer).data), reject);
    });
  }

  async withResponse() {
    const data = await this;
    const { status, headers } = /** @type {Answer} */ (this.#answer).details();
    return { data, status, headers };
  }

  async blob() {
    if (!this.#sent) this.#request.raw = true;
    const data = /** @type {unknown} */ (await this);
    if (data instanceof Blob) return data;
    throw new TypeError("`.blob()` must follow the call directly, as in `await api.files.get().blob()`");
  }

  async xml() {
    const data = /** @type {unknown} */ (await this);
    const text = data instanceof Blob ? await data.text() : data;
    if (text === null) return null;
    if (typeof text !== "string") throw new TypeError("The answer is JSON, and not XML: await the call itself");
    return readXml(text, this.#transport.xmlForm(this.#request.operation));
  }

  /** @param {{limit?: number} | number} [options] */
  async all(options) {
    const unknown = typeof options === "object" && Object.keys(options ?? {}).find((key) => key !== "limit");
    if (unknown) throw new TypeError(`.all() takes {limit}, and has no option \`${unknown}\``);
    const limit = (typeof options === "number" ? options : options?.limit) ?? Infinity;
    if (!(limit >= 0)) throw new RangeError("`limit` must be a number, 0 or more");
    /** @type {unknown[]} */
    const items = [];
    for await (const page of this.#pages(this.#firstPage())) {
      for (const item of page) items.push(item);
      if (items.length >= limit) return items.slice(0, limit);
    }
    return items;
  }

  [Symbol.asyncIterator]() {
    const pages = this.#pages(this.#firstPage());
    return (async function* () {
      for await (const page of pages) yield* page;
    })();
  }

  /** @returns {Call} */
  #firstPage() {
    if (this.#sent && !this.#request.paging) return new Call(this.#transport, { ...this.#request, paging: true });
    this.#request.paging = true;
    return this;
  }

  /**
   * @param {Call} first
   * @returns {AsyncGenerator<unknown[]>}
   */
  async *#pages(first) {
    for (let call = first; ; ) {
      const body = await call;
      const { items = [], skip, ending, next } = /** @type {Answer} */ (call.#answer).details();
      const page = items === null ? [] : itemsOf(body, items);
      yield skip === undefined ? page : page.toSpliced(skip, 1);
      // Only now has the script asked for more than there is.
      if (ending !== undefined) this.#transport.warn(ending);
      if (next === undefined) return;
      const { operation, origin } = this.#request;
      call = new Call(this.#transport, { operation, origin, blobs: [], paging: true, after: next });
    }
  }
}
// `then` and `await` must make plain promises, not more calls.
Object.defineProperty(Call.prototype, "constructor", { value: Promise });

/**
 * @param {Transport} transport
 * @param {string} operation
 * @param {unknown} values
 * @param {unknown[]} surplus
 */
function call(transport, operation, values, surplus) {
  /** @type {Request} */
  const request = { operation, blobs: [], paging: false, origin: new Error() };
  try {
    if (surplus.length > 0 && surplus.some((value) => value !== undefined) && !isArrayCallback(surplus)) {
      throw new Unsendable("must be one object: put parameters and body fields side by side in it");
    }
    request.data = toData(values, request);
  } catch (error) {
    if (!(error instanceof Unsendable)) throw error;
    request.problem = error.describe();
  }
  return new Call(transport, request);
}

/**
 * `list.map(api.bins.get)` also passes an index and the list.
 * @param {unknown[]} surplus
 */
function isArrayCallback(surplus) {
  return surplus.length === 2 && typeof surplus[0] === "number" && Array.isArray(surplus[1]);
}

/**
 * A read-only object whose members are made on first use, so its cost does not depend on their number.
 * @param {object} target
 * @param {() => string[]} keys
 * @param {(name: string) => boolean} has
 * @param {(name: string) => unknown} make
 * @returns {any}
 */
function lazy(target, keys, has, make) {
  const made = new Map();
  /** @param {object} _ @param {string | symbol} name */
  const get = (_, name) => {
    const known = made.get(name);
    if (known) return known;
    if (typeof name === "symbol" || name === "then" || name === "toJSON") return undefined;
    if (name in Object.prototype && !has(name)) return Reflect.get(Object.prototype, name);
    if (!made.has(name)) made.set(name, make(name));
    return made.get(name);
  };
  return new Proxy(target, {
    get,
    set: () => false,
    has: (_, name) => typeof name === "string" && has(name),
    ownKeys: keys,
    getOwnPropertyDescriptor: (_, name) =>
      typeof name === "string" && has(name) ? { value: get(_, name), enumerable: true, configurable: true } : undefined,
  });
}

/** @param {Transport} transport */
export function makeClient(transport) {
  /** @param {string} name */
  const method = (name) => (/** @type {unknown} */ values, /** @type {unknown[]} */ ...surplus) =>
    call(transport, name, values, surplus);
  /** @param {string} namespace */
  const member = (namespace) => {
    if (namespace === "$call") {
      return (/** @type {unknown} */ name, /** @type {unknown} */ values, /** @type {unknown[]} */ ...surplus) =>
        call(transport, String(name), values, surplus);
    }
    const exists = transport.has(namespace);
    if (!exists && transport.probed) return undefined;
    /** @param {string} name */
    const has = (name) => transport.has(`${namespace}.${name}`);
    return lazy(
      // `api.listBins()` should fail like any other wrong name, so a missing namespace can be called.
      exists ? {} : method(`.${namespace}`),
      () => transport.list(namespace),
      has,
      (name) => (transport.probed && !has(name) ? undefined : method(`${namespace}.${name}`)),
    );
  };
  return lazy({}, () => transport.list(), transport.has, member);
}
