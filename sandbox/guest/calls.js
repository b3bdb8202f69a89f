// The client's transport in the sandbox: every call is a question to the host.
import { ApiError, CallError } from "../../client/client.js";
import { ask, parse, stringify } from "./native.js";
import { Blob, bytesOf, File } from "./web/blob.js";

/** @typedef {import("../../client/client.js").Answer} Answer */

/** @type {Map<number, {resolve: (answer: Answer) => void, reject: (error: Error) => void, origin: Error}>} */
const pending = new Map();
/** @type {WeakMap<Error, number>} */
const failedCalls = new WeakMap();

/** @type {(client: number) => import("../../client/client.js").Transport} */
export const transportOf = (client) => ({
  probed: false,
  list: (namespace) => ask("list", namespace, `${client}`),
  has: (name) => ask("has", name, `${client}`) !== undefined,
  warn: (message) => ask("warn", message),
  xmlForm: (operation) => ask("xmlForm", operation, `${client}`),
  send({ operation, data, blobs, dates, absent, raw, problem, paging, after, origin }, resolve, reject) {
    for (let index = 0; index < blobs.length; index++) {
      const blob = blobs[index];
      ask("attach", stringify({ type: blob.type, name: blob instanceof File ? blob.name : undefined }), bytesOf(blob));
    }
    // Most calls need only their name, and QuickJS is slow to make an object and write it out.
    const request =
      paging || raw || dates || absent || problem !== undefined
        ? stringify({ client, operation: operation.toWellFormed(), problem: problem?.toWellFormed(), paging, after, dates, absent, raw })
        : `{"client":${client},"paging":false,"operation":${stringify(operation.toWellFormed())}}`;
    pending.set(ask("call", request, data === undefined ? "null" : stringify(data)), { resolve, reject, origin });
  },
});

export const callsInFlight = () => pending.size;

/**
 * The call whose failure `error` is. The host keeps the facts, so that a script cannot forge them.
 * @param {Error} error
 */
export const callBehind = (error) => failedCalls.get(error);

/**
 * @param {number} id
 * @param {boolean} refused
 */
export function answer(id, refused) {
  const call = pending.get(id);
  if (!call) return;
  pending.delete(id);
  const text = ask("details");
  let data;
  try {
    data = ask("body") ?? null;
  } catch (error) {
    return call.reject(/** @type {Error} */ (error));
  }
  if (data instanceof Uint8Array) data = new Blob([data], { type: parse(text).headers?.["content-type"] });
  if (!refused) return call.resolve({ data, details: () => parse(text) });
  const { message, ...facts } = parse(text);
  const error = facts.status || facts.code === "API_ERROR" ? Object.assign(new ApiError(message), { body: data }) : new CallError(message);
  Object.assign(error, facts, { stack: call.origin.stack });
  failedCalls.set(error, id);
  call.reject(error);
}
