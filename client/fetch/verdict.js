// Reads an answer for what its status leaves unsaid: whether the API refused, and why.
import { clip, isPlain, printed, squash } from "./model.js";

/** @import {Names, Reply} from "./model.js" */

const REASON_CHARS = 300;
const MAX_DEPTH = 4;
/** Lists in which a batch answers for each of its parts. */
const PART_LISTS = ["responses", "results", "items"];
/** Fields that hold, or count, the parts of a batch that were not done. */
const FAILED_PARTS = ["failed", "failures", "faileditems", "failedentrycount", "failedrecordcount", "unprocesseditems"];
/** What some APIs put in an error field when there is no error. */
const HARMLESS = ["", "0", "200", "ok", "none", "null", "success", "noerror"];

/** @type {(value: any) => boolean} */
function isHarmless(value) {
  if (Array.isArray(value)) return value.length === 0;
  if (isPlain(value)) return Object.hasOwn(value, "code") ? isHarmless(value.code) : Object.values(value).every(isHarmless);
  return value === false || HARMLESS.includes(squash(String(value)));
}

/** @type {(names: Names, name: string, value: unknown) => boolean} */
function isError(names, name, value) {
  if (names.errorFields.includes(name)) return !isHarmless(value);
  if (!names.statusFields.includes(name) || typeof value === "object") return false;
  const word = squash(String(value));
  return (/^[45]\d\d$/.test(word) && name !== "result") || names.failureWords.some((failure) => word.endsWith(failure));
}

/**
 * The top-level field by which an answer says that it is an error. A record, which has an id, may have a failed
 * `status` or an `error` of its own.
 * @type {(names: Names, fields: [string, unknown][]) => string | undefined}
 */
export function complaint(names, fields) {
  // JSON-RPC's `id` is that of the request.
  const isRecord = fields.some(([name]) => names.idFields.includes(name)) && fields.every(([name]) => name !== "jsonrpc");
  const denial = fields.find(([name, value]) => names.successFields.includes(squash(name)) && (value === false || value === "false"));
  return (denial ?? fields.find(([name, value]) => !isRecord && isError(names, squash(name), value)))?.[0];
}

/** @param {unknown} data */
const isHtml = (data) => typeof data === "string" && /^\s*<(!doctype html|html)/i.test(data);

/** @type {(value: any) => [string, any][]} */
const squashedFields = (value) => Object.entries(isPlain(value) ? value : {}).map(([name, field]) => [squash(name), field]);

/**
 * Why the answer to a read is not the JSON value that its spec promises.
 * @type {(names: Names, reply: Reply) => string | undefined}
 */
export function noResult(names, { data, headers }) {
  if (isHtml(data)) return "answered with a web page, perhaps for signing in, and not with JSON.";
  if (typeof data === "string" && /json/.test(headers.get("content-type") ?? "json") && /^\s*(\{[^]*[^}\s]|\[[^]*[^\]\s])\s*$/.test(data)) {
    return "answered with JSON that breaks off, so the value is its text.";
  }
  const fields = squashedFields(data);
  const isDenied = fields.some(([name, value]) => names.successFields.includes(name) && value === false);
  const isRefusal = isDenied && fields.some(([name, value]) => isError(names, name, value)) && !fields.some(([name]) => names.idFields.includes(name));
  return isRefusal ? "answered with an error, and not with a result." : undefined;
}

/**
 * Whether the answer to a batch says that some of its parts were not done.
 * @type {(names: Names, answer: unknown) => boolean}
 */
function hasFailedParts(names, answer) {
  /** @param {[string, any]} field */
  const saysFailed = ([name, value]) =>
    (names.successFields.includes(name) && value === false) || (names.statusFields.includes(name) && typeof value === "number" && value >= 400 && value < 600);
  const anyFailed = (/** @type {unknown} */ parts) => Array.isArray(parts) && parts.some((part) => squashedFields(part).some(saysFailed));
  /** @param {[string, any]} field */
  const tells = ([name, value]) => (PART_LISTS.includes(name) && anyFailed(value)) || (FAILED_PARTS.includes(name) && !isHarmless(value));
  return anyFailed(answer) || squashedFields(answer).some(tells);
}

/** @type {(names: Names, value: any, depth: number, found: string[]) => void} */
function gather(names, value, depth, found) {
  if (typeof value === "string" && value.trim() && !found.includes(value)) found.push(value);
  if (depth >= MAX_DEPTH) return;
  if (Array.isArray(value)) value.slice(0, 3).forEach((item) => gather(names, item, depth + 1, found));
  if (!isPlain(value)) return;
  const before = found.length;
  for (const wanted of names.reasonFields) {
    const field = Object.entries(value).find(([name]) => squash(name) === wanted)?.[1];
    // After a message, only its particulars add anything.
    if (found.length === before || typeof field === "object") gather(names, field, depth + 1, found);
  }
  if (found.length === before && Object.keys(value).length > 0) found.push(printed(value));
}

/**
 * Why the API refused, in its own words, or nothing.
 * @type {(names: Names, data: unknown) => string}
 */
export function reason(names, data) {
  /** @type {string[]} */
  const found = [];
  // Of a page or of XML, only the element that says what went wrong.
  const isMarkup = typeof data === "string" && data.trimStart().startsWith("<");
  const inside = (/** @type {string} */ tag) => String(data).split(`<${tag}>`)[1]?.split("</")[0];
  gather(names, isMarkup ? ["Message", "message", "faultstring", "title"].map(inside).find(Boolean) : data, 0, found);
  return clip(found.join("; ").replace(/[\s\p{Cc}]+/gu, " ").trim(), REASON_CHARS);
}

/**
 * Why a write whose status is a success may not be done. `sent` is the JSON of its arguments.
 * @type {(names: Names, reply: Reply, sent: string) => string | undefined}
 */
export function objection(names, { status, headers, data }, sent) {
  // A field that the write itself had is only repeated.
  const fields = isPlain(data) ? Object.entries(data).filter(([name]) => !sent.includes(`"${name}":`)) : [];
  const isXmlError = typeof data === "string" && /^\s*(<[?!][^>]*>\s*)*<Error(Response)?[ >]/.test(data);
  if (complaint(names, fields) || isXmlError) return `was answered ${status}, with an error: ${reason(names, data)}`;
  if (status === 207) return "was answered 207: each part has a status of its own in the answer.";
  if (hasFailedParts(names, data)) return `was answered ${status}: the answer says that some of its parts failed.`;
  const address = headers.get("location") ?? headers.get("operation-location");
  return status === 202 ? `was accepted, and may not have finished.${address ? ` It is at ${address}` : ""}` : undefined;
}
