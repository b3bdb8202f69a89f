// What `stator sdk` writes about an API, and the helpers that every step shares.
// This folder is the transport of a generated npm package. It follows the same plans as the worker's
// `http`, `paging` and `values` modules, file by file, and tests hold both to the same requests and doubts.
import { BIGINT_TAG, BLOB_TAG } from "../arguments.js";
import { CallError } from "../client.js";

/**
 * @typedef {{style?: string, explode?: boolean, allowReserved?: boolean, mediaType?: string}} Encoding
 * @typedef {{name?: string, namespace?: string, prefix?: string, attribute?: boolean, text?: boolean, wrapped?: boolean}} Xml
 *
 * @typedef {object} Form
 * @property {string} [ref]
 * @property {string[]} [kinds]
 * @property {unknown[]} [values]
 * @property {"day" | "seconds"} [moment]
 * @property {Record<string, Form>} [fields]
 * @property {boolean} [isClosed]
 * @property {Form} [extra]
 * @property {Form} [items]
 * @property {Xml} [xml]
 *
 * @typedef {object} PathRule
 * @property {"kept" | {keptUnder: string[]}} [slashes]
 * @property {boolean} [isQuoted]
 * @property {boolean} [isRooted]
 * @property {boolean} [mayBeFolder]
 * @property {boolean} [mayBeEmpty]
 *
 * @typedef {{name: string, in: string, encoding: Encoding, form?: Form, path?: PathRule}} Parameter
 * @typedef {"json" | "form" | "multipart" | "lines" | "events" | "text" | "bytes"} Media
 * @typedef {{mediaType: string, media: Media, canBeString: boolean, files: string[], encoding: Record<string, Encoding>, form: Form}} Content
 * @typedef {{required: boolean, takesFields: boolean, freeForm: boolean, declared: string[], content: Content[]}} Body
 *
 * @typedef {(string | null)[]} ItemPath
 * @typedef {{field?: string, named?: string[], header?: string}} Source
 * @typedef {{kind: "link", source: Source | null, slot: string | null}} LinkWay
 * @typedef {{kind: "token", sources: Source[], slot: string, takesStructures: boolean, isGuess: boolean}} TokenWay
 * @typedef {{kind: "lastItem", field: string | null, after: string | null, before: string | null}} LastItemWay
 * @typedef {{kind: "offset" | "page", slot: string, start: number | null}} CountedWay
 * @typedef {LinkWay | TokenWay | LastItemWay | CountedWay} Way
 * @typedef {{paths: ItemPath[], isStated?: boolean, isAmbiguous?: boolean, isAbsent?: boolean, nouns: string[], declared: string[]}} Items
 * @typedef {{isDeclared?: boolean, more?: string, size?: string, defaultSize?: number, maxSize?: number}} Stop
 * @typedef {{isStated?: boolean, isKnown?: boolean, items: Items, next: Way[], stop: Stop}} PagePlan
 * @typedef {Record<string, string[]>} Names
 *
 * @typedef {object} Operation
 * @property {string} name
 * @property {string} method
 * @property {string} path
 * @property {string | null} operationId
 * @property {string[]} otherNames
 * @property {"read" | "write" | "delete" | "admin"} category
 * @property {string | null} server
 * @property {string} accept
 * @property {boolean} [promisesJson] The spec says that its answer is JSON.
 * @property {Parameter[]} parameters
 * @property {Body | null} body
 * @property {PagePlan} pages
 * @property {Form | null} xmlAnswer
 *
 * @typedef {{type: string, in?: string, name?: string, tokenUrl?: string, clientId?: string, scopes?: string[], audience?: string}} Auth
 *
 * @typedef {object} Api
 * @property {string | null} baseUrl
 * @property {Record<string, string>} baseUrls
 * @property {string[]} extraOrigins
 * @property {Auth} auth
 * @property {Record<string, string>} headers
 * @property {Names} names
 * @property {Record<string, Form>} forms
 * @property {Operation[]} operations
 *
 * @typedef {{parameters: [Parameter, any][], body?: any, warnings: string[]}} Bound
 * @typedef {{method: string, url: URL, headers: Headers, body?: Blob, trusted: boolean}} Outgoing
 * @typedef {{status: number, headers: Headers, url: URL, bytes: Uint8Array<ArrayBuffer>, data: any, note?: string, isUnfetched?: boolean}} Reply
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

/** @type {(text: string, most: number) => string} */
export const clip = (text, most) => ([...text].length > most ? `${[...text].slice(0, most - 1).join("")}…` : text);

/**
 * JSON of a value from an answer, which may hold BigInts.
 * @param {unknown} value
 */
export const printed = (value) => JSON.stringify(value, (_, field) => (typeof field === "bigint" ? String(field) : field));

/**
 * A field of the object itself, and never one that it inherits.
 * @type {<T>(fields: Record<string, T> | undefined, name: string) => T | undefined}
 */
export const own = (fields, name) => (fields && Object.hasOwn(fields, name) ? fields[name] : undefined);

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
