// The client's transport in an application: every call is a `fetch`.
import { ApiError, makeClient } from "../client.js";
import { bind } from "./bind.js";
import { Credential } from "./credential.js";
import { failure, invalid } from "./model.js";
import { readPage, selectPage } from "./paging.js";
import { build } from "./request.js";
import { follow, send, serverOf } from "./send.js";

/** @import {Answer, Request} from "../client.js" */
/** @import {Api, Operation} from "./model.js" */
/**
 * @typedef {object} Options
 * @property {string} [baseUrl]
 * @property {string} [environment]
 * @property {string | (() => string | Promise<string>)} [secret]
 * @property {Record<string, string>} [headers]
 * @property {number} [timeoutMs]
 * @property {typeof fetch} [fetch]
 * @property {(message: string) => void} [onWarning]
 */

/** @type {(described: Api, options: Options) => any} */
export function connect(described, options) {
  const { environment = "production", timeoutMs = 30_000, onWarning = console.warn, fetch: given = fetch } = options;
  const api = { ...described, headers: { ...described.headers, ...options.headers } };
  const baseUrl = options.baseUrl ?? api.baseUrls[environment] ?? api.baseUrl;
  if (!baseUrl) throw new TypeError(`This API has no address in ${environment}: give createClient a \`baseUrl\`.`);
  /** @type {typeof fetch} */
  const unbound = (url, init) => given(url, init);
  const session = { api, base: new URL(baseUrl), fetch: unbound, timeoutMs, credential: new Credential(api, options.secret, unbound) };
  /** @type {Map<string | null, Operation>} Later entries win, so an operationId never hides a name. */
  const operations = new Map();
  for (const operation of api.operations) operations.set(operation.operationId, operation).set(`${operation.method} ${operation.path}`, operation);
  for (const operation of api.operations) operations.set(operation.name, operation);
  const names = api.operations.map(({ name }) => name.split("."));
  const known = new Set(names.flatMap(([namespace, member]) => [namespace, `${namespace}.${member}`]));

  /** @type {(request: Request) => Promise<Answer>} */
  async function perform({ operation: key, data, blobs, problem, paging, after }) {
    const operation = operations.get(key) ?? operations.get(key.trim().replace(/^(\S+) +/, (_, method) => `${method.toUpperCase()} `));
    if (!operation) throw failure("UNKNOWN_OPERATION", `There is no operation ${key}.`);
    if (problem) throw invalid(problem);
    if (paging && !operation.read) throw invalid(`${operation.name} changes data, so it is not paged. Await it instead.`);
    const first = { values: JSON.parse(JSON.stringify(data ?? null)), step: {}, taken: [], itemsSeen: 0 };
    const walk = /** @type {import("./paging.js").Walk} */ (after ?? first);
    const bound = bind(operation, walk.values);
    selectPage(operation, walk, bound);
    for (const warning of bound.warnings) onWarning(`${operation.name}: ${warning}`);
    const request = build(api, operation, serverOf(session, operation), bound, blobs);
    const reply = await send(session, operation, walk.step.url ? follow(session, operation, request, new URL(walk.step.url)) : request);
    const { status } = reply;
    const headers = Object.fromEntries(reply.headers);
    // That is how many APIs answer for the page after the last.
    if (walk.guessed && (status === 404 || status === 416)) return { data: null, details: () => ({ status, headers }) };
    if (status >= 300 && status !== 304) {
      const message = `${operation.name} (${operation.method} ${request.url.pathname}) was answered ${status}. ${reply.note ?? ""}`;
      const retryable = status === 429 || (operation.read && (status === 408 || (status >= 500 && status !== 501)));
      throw Object.assign(new ApiError(message.trim()), { code: "API_ERROR", retryable, status, headers, body: reply.data });
    }
    const details = { status, headers, ...(paging && readPage(api, operation, walk, bound, reply)) };
    return { data: reply.data, details: () => details };
  }

  return makeClient({
    send: (request, resolve, reject) => void perform(request).then(resolve, reject),
    list: (namespace) => [...new Set(names.flatMap(([own, member]) => (namespace === undefined ? [own] : own === namespace ? [member] : [])))],
    has: (name) => known.has(name),
    probed: true,
  });
}
