// What `stator sdk` writes about an API, and the helpers that every step shares.
// This folder is the transport of a generated npm package. It follows the worker's `http` module,
// file by file, and a test holds both to the same requests.
import { BIGINT_TAG, BLOB_TAG } from "../arguments.js";
import { CallError } from "../client.js";

/**
 * @typedef {{style?: string, explode?: boolean, allowReserved?: boolean, mediaType?: string}} Encoding
 * @typedef {{name: string, in: string, greedy?: boolean, encoding: Encoding}} Parameter
 * @typedef {"json" | "form" | "multipart" | "lines" | "events" | "text" | "bytes"} Media
 * @typedef {{mediaType: string, media: Media, canBeString: boolean, files: string[], encoding: Record<string, Encoding>}} Content
 * @typedef {{required: boolean, takesFields: boolean, freeForm: boolean, declared: string[], content: Content[]}} Body
 * @typedef {{kind: string, param?: string, next?: string, header?: string, items?: string, sizeParam?: string, start?: number}} Paging
 *
 * @typedef {object} Operation
 * @property {string} name
 * @property {string} method
 * @property {string} path
 * @property {string | null} operationId
 * @property {boolean} read
 * @property {string | null} server
 * @property {string} accept
 * @property {Parameter[]} parameters
 * @property {Body | null} body
 * @property {Paging | null} paging
 *
 * @typedef {{type: string, in?: string, name?: string, tokenUrl?: string, clientId?: string, scopes?: string[], audience?: string}} Auth
 *
 * @typedef {object} Api
 * @property {string | null} baseUrl
 * @property {Record<string, string>} baseUrls
 * @property {string[]} extraOrigins
 * @property {Auth} auth
 * @property {Record<string, string>} headers
 * @property {Record<string, string[]>} pagingNames
 * @property {Operation[]} operations
 *
 * @typedef {{parameters: [Parameter, any][], body?: any, warnings: string[]}} Bound
 * @typedef {{method: string, url: URL, headers: Headers, body?: Blob, trusted: boolean}} Outgoing
 * @typedef {{status: number, headers: Headers, url: URL, data: any, note?: string}} Reply
 */

/** @type {(code: string, message: string, retryable?: boolean) => CallError} */
export const failure = (code, message, retryable = false) => Object.assign(new CallError(message), { code, retryable });

/** @param {string} message */
export const invalid = (message) => failure("INVALID_ARGUMENTS", message);

/**
 * Whether it is an object of fields, and does not only stand for what JSON lacks.
 * @type {(value: any) => boolean}
 */
export const isPlain = (value) =>
  typeof value === "object" && value !== null && !Array.isArray(value) && !(BIGINT_TAG in value) && !(BLOB_TAG in value);

/** @param {string} text */
export const squash = (text) => text.toLowerCase().replace(/[^\p{L}\p{N}]/gu, "");

/** @param {string} mediaType */
export const essence = (mediaType) => mediaType.split(";")[0].trim().toLowerCase();

/** @type {(mediaType: string) => Media} */
export function mediaOf(mediaType) {
  const [, top = "", sub = ""] = /^(?:([^/]*)\/)?(?:.*\+)?(?:x-)?(.*)$/.exec(essence(mediaType)) ?? [];
  if (sub === "json" || sub.startsWith("amz-json-")) return "json";
  if (/^(ndjson|jsonl|jsonlines|json-seq)$/.test(sub)) return "lines";
  if (sub === "www-form-urlencoded") return "form";
  if (top === "multipart") return "multipart";
  if (sub === "event-stream") return "events";
  return top === "text" || /^(xml|yaml|javascript|graphql|sql|csv|toml|jwt|sdp)$/.test(sub) ? "text" : "bytes";
}
