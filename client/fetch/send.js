// Sends a request, with its retries and redirects. A write that may have arrived is never sent again.
import { CallError } from "../client.js";
import { failure } from "./model.js";
import { decode } from "./response.js";

/** @import {Api, Operation, Outgoing, Reply} from "./model.js" */
/** @typedef {{api: Api, base: URL, fetch: typeof fetch, timeoutMs: number, credential: import("./credential.js").Credential}} Session */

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
 * `request` at an address that the API named, if it may go there.
 * @type {(session: Session, operation: Operation, request: Outgoing, url: URL) => Outgoing}
 */
export function follow(session, operation, request, url) {
  const inside = [session.base, serverOf(session, operation)].some(
    (home) => url.origin === home.origin && `${url.pathname}/`.startsWith(`${home.pathname.replace(/\/$/, "")}/`),
  );
  if ((!inside && !session.api.extraOrigins.includes(url.origin)) || url.username || url.password) {
    throw failure("EGRESS_DENIED", `The API points to ${url.origin}${url.pathname}, which is outside the base URL and \`extraOrigins\`.`);
  }
  return { ...request, url, trusted: request.trusted && inside };
}

/** @type {(session: Session, request: Outgoing, signal: AbortSignal) => Promise<Reply>} */
async function attempt({ credential, base, fetch }, request, signal) {
  const { url, headers, method, body } = { ...request, url: new URL(request.url), headers: new Headers(request.headers) };
  if (request.trusted) await credential.add({ ...request, url, headers }, base);
  else for (const name of ["authorization", "cookie"]) headers.delete(name);
  const response = await fetch(url, { method, headers, body, signal, redirect: "manual" });
  const data = decode(new Uint8Array(await response.arrayBuffer()), response.headers.get("content-type"));
  return { status: response.status, headers: response.headers, url: request.url, data };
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
  let [request, repeatable, retries, redirects, renewed] = [first, operation.read, 0, 0, false];
  for (;;) {
    /** @type {any} */
    let broken;
    const reply = await attempt(session, request, signal).catch((error) => void (broken = error));
    if (broken instanceof CallError) throw broken;
    if (signal.aborted) throw failure("TIMEOUT", `The call passed its limit of ${session.timeoutMs} ms.`, operation.read);
    const again = reply
      ? reply.status === 429 || (repeatable && reply.status >= 502 && reply.status <= 504)
      : repeatable || NEVER_SENT.includes(broken.cause?.code);
    const wait = retryAfter(reply) ?? 100 * 3 ** retries * (0.75 + Math.random() / 2);
    if (again && retries++ < MAX_RETRIES && Date.now() + wait < deadline) {
      await new Promise((resume) => setTimeout(resume, wait));
      continue;
    }
    if (!reply) throw failure("UPSTREAM_UNREACHABLE", `${request.url.origin} gave no complete answer: ${broken.cause ?? broken}.`, again);
    if (reply.status === 401 && !renewed && session.credential.discard()) {
      renewed = true;
      continue;
    }
    const location = reply.headers.get("location");
    if (location === null || ![301, 302, 303, 307, 308].includes(reply.status)) return reply;
    if (redirects++ === MAX_REDIRECTS) return { ...reply, note: `It redirected ${MAX_REDIRECTS} times.` };
    const safe = /^(GET|HEAD)$/.test(request.method);
    if (reply.status === 301 && !operation.read && !safe) return { ...reply, note: "A write is not repeated at another address." };
    if (!safe && (reply.status === 303 || (reply.status === 302 && !operation.read))) {
      request = { ...request, method: "GET", body: undefined, headers: new Headers(request.headers) };
      request.headers.delete("content-type");
      repeatable = true;
    }
    try {
      request = follow(session, operation, request, new URL(location, reply.url));
    } catch (error) {
      return { ...reply, note: /** @type {Error} */ (error).message };
    }
  }
}
