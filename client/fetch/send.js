// Sends a request, with its retries and redirects. A write that may have arrived is never sent again.
import { CallError } from "../client.js";
import { failure } from "./model.js";
import { fetchWithBody } from "./node.js";
import { decode } from "./response.js";

/** @import {Api, Operation, Outgoing, Reply} from "./model.js" */
/**
 * What the calls of one client share.
 * @typedef {object} Session
 * @property {Api} api
 * @property {URL} base
 * @property {typeof fetch} fetch
 * @property {boolean} hasOwnFetch
 * @property {number} timeoutMs
 * @property {import("./credential.js").Credential} credential
 * @property {import("./cookies.js").Jar} cookies
 * @property {import("./values/decimals.js").Decimals} decimals
 * @property {import("./paging/walk.js").Memory} pages
 * @property {number} writes How many have been begun.
 */

const MAX_RETRIES = 2;
const MAX_REDIRECTS = 10;
const NEVER_SENT = ["ECONNREFUSED", "ENOTFOUND", "EAI_AGAIN", "UND_ERR_CONNECT_TIMEOUT"];

/** @type {(session: Session, operation: Operation) => URL} */
export function serverOf({ api, base }, operation) {
  if (!operation.server) return base;
  const server = new URL(operation.server, `${base.href.replace(/\/$/, "")}/`);
  if (server.origin === base.origin || api.extraOrigins.includes(server.origin)) return server;
  throw failure("EGRESS_DENIED", `${operation.name} has its own server, ${server}, whose origin is not in \`extraOrigins\`.`);
}

/**
 * The rest of `url`'s path, if it is at or under `home`.
 * @type {(home: URL, url: URL) => string | undefined}
 */
function below(home, url) {
  const prefix = home.pathname.replace(/\/+$/, "");
  return url.origin === home.origin && `${url.pathname}/`.startsWith(`${prefix}/`) ? url.pathname.slice(prefix.length) : undefined;
}

/**
 * Where a link to the next page leads. A server behind a proxy names itself by its own address and path, so a
 * link that is outside `server`, and is for the resource that was asked for, is moved there.
 * @type {(session: Session, server: URL, first: URL, link: URL) => URL}
 */
export function nextPage({ api, base }, server, first, link) {
  if (below(server, link) !== undefined || below(base, link) !== undefined) return link;
  const own = (below(server, first) ?? "").replace(/\/+$/, "");
  const path = link.pathname.replace(/\/+$/, "");
  // Another origin that the manifest allows may well serve the other pages itself.
  const related = own && !api.extraOrigins.includes(link.origin) ? link.pathname.indexOf(`/${own.split("/")[1]}/`) : -1;
  const from = own && path.endsWith(own) ? path.length - own.length : related;
  if (from < 0) return link;
  const moved = new URL(server);
  moved.pathname = server.pathname.replace(/\/+$/, "") + link.pathname.slice(from);
  moved.search = link.search;
  return moved;
}

/**
 * `request` at an address that the API named, if it may go there.
 * @type {(session: Session, operation: Operation, request: Outgoing, url: URL) => Outgoing}
 */
export function follow(session, operation, request, url) {
  const inside = [session.base, serverOf(session, operation)].some((home) => below(home, url) !== undefined);
  if ((!inside && !session.api.extraOrigins.includes(url.origin)) || url.username || url.password) {
    throw failure("EGRESS_DENIED", `The API points to ${url.origin}${url.pathname}, which is outside the base URL and \`extraOrigins\`.`);
  }
  return { ...request, url, trusted: request.trusted && inside };
}

/** @type {(session: Session, request: Outgoing, signal: AbortSignal) => Promise<Reply>} */
async function attempt({ credential, cookies, decimals, base, fetch, hasOwnFetch }, request, signal) {
  const { url, headers, method, body } = { ...request, url: new URL(request.url), headers: new Headers(request.headers) };
  if (request.trusted) {
    await credential.add({ ...request, url, headers }, base);
    cookies.send(url, headers);
  } else {
    for (const name of ["authorization", "cookie"]) headers.delete(name);
  }
  const needsNode = body && method === "GET" && !hasOwnFetch;
  const response = await (needsNode ? fetchWithBody(url, headers, body, signal) : fetch(url, { method, headers, body, signal, redirect: "manual" }));
  if (request.trusted) cookies.receive(url, response.headers);
  const bytes = new Uint8Array(await response.arrayBuffer());
  const data = decode(bytes, response.headers.get("content-type"), decimals);
  return { status: response.status, headers: response.headers, url: request.url, bytes, data };
}

/** @type {(reply?: Reply) => number | undefined} */
function retryAfter(reply) {
  const text = reply?.headers.get("retry-after") ?? "";
  const wait = /^[\d.]+$/.test(text) ? Number(text) * 1000 : Date.parse(text) - Date.now();
  return Number.isNaN(wait) ? undefined : Math.max(0, wait);
}

/** @type {(session: Session, operation: Operation, first: Outgoing) => Promise<Reply>} */
export async function send(session, operation, first) {
  const [deadline, signal] = [Date.now() + session.timeoutMs, AbortSignal.timeout(session.timeoutMs)];
  const isRead = operation.category === "read";
  let [request, repeatable, retries, redirects, renewed] = [first, isRead, 0, 0, false];
  /** @type {Reply | undefined} A write's redirect to its result. The write is done whatever becomes of that. */
  let done;
  /** @type {(write: Reply, note: string) => Reply} */
  const unfetched = (write, note) => ({ ...write, data: null, note, isUnfetched: true });
  for (;;) {
    /** @type {any} */
    let broken;
    const reply = await attempt(session, request, signal).catch((error) => void (broken = error));
    if (done && (broken instanceof CallError || signal.aborted)) return unfetched(done, "It gave no answer.");
    if (broken instanceof CallError) throw broken;
    if (signal.aborted) throw failure("TIMEOUT", `The call passed its limit of ${session.timeoutMs} ms.`, isRead);
    const again = reply
      ? reply.status === 429 || (repeatable && reply.status >= 502 && reply.status <= 504)
      : repeatable || NEVER_SENT.includes(broken.cause?.code);
    const wait = retryAfter(reply) ?? 100 * 3 ** retries * (0.75 + Math.random() / 2);
    if (again && retries++ < MAX_RETRIES && Date.now() + wait < deadline) {
      await new Promise((resume) => setTimeout(resume, wait));
      continue;
    }
    if (!reply && done) return unfetched(done, "It gave no answer.");
    if (!reply) throw failure("UPSTREAM_UNREACHABLE", `${request.url.origin} gave no complete answer: ${broken.cause ?? broken}.`, again);
    if (reply.status === 401 && !renewed && session.credential.discard()) {
      renewed = true;
      continue;
    }
    const location = reply.headers.get("location");
    if (done && reply.status >= 400) return unfetched(done, `It was answered ${reply.status}.`);
    if (location === null || ![301, 302, 303, 307, 308].includes(reply.status)) return reply;
    if (redirects++ === MAX_REDIRECTS) return { ...reply, note: `It redirected ${MAX_REDIRECTS} times.` };
    const safe = /^(GET|HEAD)$/.test(request.method);
    if (reply.status === 301 && !isRead && !safe) return { ...reply, note: "A write is not repeated at another address." };
    if (!safe && (reply.status === 303 || (reply.status === 302 && !isRead))) {
      request = { ...request, method: "GET", body: undefined, headers: new Headers(request.headers) };
      request.headers.delete("content-type");
      repeatable = true;
      if (!isRead) done = reply;
    }
    try {
      request = follow(session, operation, request, new URL(location, reply.url));
    } catch (error) {
      const note = /** @type {Error} */ (error).message;
      return done ? unfetched(done, note) : { ...reply, note };
    }
  }
}
