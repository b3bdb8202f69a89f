// The client's transport in an application: every call is a `fetch`.
import { ApiError, makeClient } from "../client.js";
import { bind } from "./bind.js";
import { chooseFormat } from "./body.js";
import { Jar } from "./cookies.js";
import { Credential } from "./credential.js";
import { failure, invalid } from "./model.js";
import { Sightings } from "./paging/first-page.js";
import { Pager } from "./paging/pager.js";
import { dropLeadingSlashes } from "./path.js";
import { build } from "./request.js";
import { follow, nextPage, send, serverOf } from "./send.js";
import { conform } from "./values/conform.js";
import { Decimals } from "./values/decimals.js";
import { undefinedFilters } from "./values/filters.js";
import { noResult, objection, reason } from "./verdict.js";

/** @import {Answer, Request} from "../client.js" */
/** @import {Api, Operation, Reply} from "./model.js" */
/** @import {Session} from "./send.js" */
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

/** @type {(described: Api, options: Options) => Session} */
function openSession(described, options) {
  const { environment = "production", timeoutMs = 30_000, fetch: given = fetch } = options;
  const api = { ...described, headers: { ...described.headers, ...options.headers } };
  const baseUrl = options.baseUrl ?? api.baseUrls[environment] ?? api.baseUrl;
  if (!baseUrl) throw new TypeError(`This API has no address in ${environment}: give createClient a \`baseUrl\`.`);
  /** @type {typeof fetch} */
  const unbound = (url, init) => given(url, init);
  return {
    api,
    base: new URL(baseUrl),
    fetch: unbound,
    hasOwnFetch: options.fetch !== undefined,
    timeoutMs,
    credential: new Credential(api, options.secret, unbound),
    cookies: new Jar(),
    decimals: new Decimals(),
    pages: { starts: new Map(), largest: new Map() },
    writes: 0,
  };
}

/** @type {(api: Api, operation: Operation, reply: Reply, message: string) => ApiError} */
function refusal(api, operation, { status, headers, data }, message) {
  const said = reason(api.names, data);
  const isRead = operation.category === "read";
  const retryable = status === 429 || (isRead && (status === 408 || (status >= 500 && status !== 501)));
  const error = new ApiError(message.trim() + (said && ` The API said: ${said}`));
  return Object.assign(error, { code: "API_ERROR", retryable, status, headers: Object.fromEntries(headers), body: data });
}

/** @type {(session: Session, operation: Operation, call: Request, sightings: Sightings, warn: (message: string) => void) => Promise<Answer>} */
async function perform(session, operation, call, sightings, warn) {
  const { api } = session;
  const pager = new Pager(session, operation, call);
  const written = JSON.stringify(pager.values);
  const goesOn = sightings.goesOn(written);
  const bound = bind(operation, pager.values);
  dropLeadingSlashes(bound);
  pager.select(bound);
  const format = chooseFormat(api, operation, bound, call.blobs);
  conform(session, bound, pager.dates, format.content);
  const server = serverOf(session, operation);
  const first = build(api, operation, server, bound, call.blobs, format);
  const request = pager.link ? follow(session, operation, first, nextPage(session, server, first.url, pager.link)) : first;
  // A walk's arguments are the same for every page.
  const doubts = call.after ? [] : [...bound.warnings, ...undefinedFilters(api.names, operation, call.absent ?? [])];
  for (const doubt of doubts) warn(`${operation.name}: ${doubt}`);

  if (operation.category !== "read") session.writes++;
  const reply = await send(session, operation, request);
  const { status } = reply;
  // That is how many APIs answer for the page after the last.
  const isPastEnd = pager.expects(status);
  if (reply.isUnfetched) warn(`${operation.name} was carried out, but the result that it points to could not be read. ${reply.note}`);
  else if (status >= 300 && status !== 304 && !isPastEnd) {
    throw refusal(api, operation, reply, `${operation.name} (${operation.method} ${first.url.pathname}) was answered ${status}. ${reply.note ?? ""}`);
  }
  const page = isPastEnd ? { data: null, headers: new Headers(), url: reply.url } : reply;
  const reading = pager.read(page);
  if (reading.refusal) throw refusal(api, operation, reply, reading.refusal);
  for (const warning of reading.warnings) warn(warning);
  if (reading.sighting) sightings.add(goesOn ? { ...reading.sighting, warning: undefined } : reading.sighting);
  const isChecked = operation.promisesJson && !call.raw && !isPastEnd && reading.warnings.length === 0;
  const undone = operation.category === "read" ? isChecked && noResult(api.names, reply) : objection(api.names, reply, written);
  if (undone) warn(`${operation.name} ${undone}`);
  const details = { status, headers: Object.fromEntries(reply.headers), ...reading.details };
  const data = call.raw ? new Blob([reply.bytes], { type: reply.headers.get("content-type") ?? "" }) : page.data;
  return { data, details: () => details };
}

/** @type {(described: Api, options: Options) => any} */
export function connect(described, options) {
  const { onWarning = console.warn } = options;
  const session = openSession(described, options);
  const { api } = session;
  /** @type {Map<string | null, Operation>} Later entries win, so an operationId never hides a name. */
  const operations = new Map(api.operations.flatMap((operation) => operation.otherNames.map((name) => [name, operation])));
  for (const operation of api.operations) operations.set(operation.operationId, operation).set(`${operation.method} ${operation.path}`, operation);
  for (const operation of api.operations) operations.set(operation.name, operation);
  const names = api.operations.map(({ name }) => name.split("."));
  const callable = api.operations.flatMap(({ name, otherNames }) => [name, ...otherNames]);
  const known = new Set(callable.flatMap((name) => [name, name.split(".")[0]]));
  /** @param {string} key */
  const find = (key) => operations.get(key) ?? operations.get(key.trim().replace(/^(\S+) +/, (_, method) => `${method.toUpperCase()} `));

  const sightings = new Sightings();
  let underWay = 0;
  // An application has no end of a run. A first page is warned of when its caller has had a turn, and asks for no more.
  const warnIfIdle = () => {
    if (underWay === 0) sightings.takeWarnings().forEach((warning) => onWarning(warning));
  };

  /** @param {Request} call */
  async function answer(call) {
    const operation = find(call.operation);
    if (!operation) throw failure("UNKNOWN_OPERATION", `There is no operation ${call.operation}.`);
    if (call.problem) throw invalid(call.problem);
    underWay++;
    try {
      return await perform(session, operation, call, sightings, (warning) => onWarning(warning));
    } finally {
      if (--underWay === 0) setTimeout(warnIfIdle);
    }
  }

  return makeClient({
    send: (call, resolve, reject) => void answer(call).then(resolve, reject),
    list: (namespace) => [...new Set(names.flatMap(([own, member]) => (namespace === undefined ? [own] : own === namespace ? [member] : [])))],
    has: (name) => known.has(name),
    warn: (warning) => onWarning(warning),
    xmlForm: (key) => ({ form: find(key)?.xmlAnswer ?? {}, named: api.forms }),
    probed: true,
  });
}
