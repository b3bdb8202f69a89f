// Request bodies in each family of media types.
import { BLOB_TAG } from "../arguments.js";
import { essence, invalid, isPlain, mediaOf } from "./model.js";
import { component, elements, isScalar, json, pairs, scalar, serialised, verbatim } from "./style.js";
import { writeXml } from "./xml.js";

/** @import {Api, Bound, Content, Operation} from "./model.js" */
/** @import {Escape} from "./style.js" */

/** @type {(value: any) => boolean} */
const hasBytes = (value) => !isScalar(value) && (BLOB_TAG in value || Object.values(value).some(hasBytes));

/** @type {(name: string, content?: Content) => import("./model.js").Encoding | undefined} */
const encodingOf = (name, content) => (content && Object.hasOwn(content.encoding, name) ? content.encoding[name] : undefined);

/** @type {(name: string, value: any, content: Content | undefined, escape: Escape) => [string, string][]} */
function field(name, value, content, escape) {
  const encoding = encodingOf(name, content);
  // Only JSON can hold a list. In any other media type, each element is a field.
  if (encoding && mediaOf(encoding.mediaType ?? "json") === "json") return pairs(name, value, encoding, escape);
  return elements(value).map((item) => [escape(name), escape(serialised(item, "text/plain"))]);
}

/** @type {(fields: Record<string, any>) => [string, any][]} */
const given = (fields) => Object.entries(fields).filter(([, value]) => value !== null);

/** @type {(fields: Record<string, any>, content?: Content) => string} */
export const form = (fields, content) =>
  given(fields)
    .flatMap(([name, value]) => field(name, value, content, component))
    .map((pair) => pair.join("="))
    .join("&");

/** @type {(fields: Record<string, any>, content: Content | undefined, blobs: Blob[], boundary: string) => Blob} */
function multipart(fields, content, blobs, boundary) {
  /** @param {string} text */
  const quoted = (text) => `"${text.replace(/["\r\n]/g, encodeURIComponent)}"`;
  /** @type {(name: string, bytes: Blob | string, type?: string, file?: string) => (Blob | string)[]} */
  const part = (name, bytes, type, file) => [
    `--${boundary}\r\nContent-Disposition: form-data; name=${quoted(name)}${file === undefined ? "" : `; filename=${quoted(file)}`}`,
    type ? `\r\nContent-Type: ${type.replace(/\p{Cc}/gu, "")}\r\n\r\n` : "\r\n\r\n",
    bytes,
    "\r\n",
  ];
  const parts = given(fields).flatMap(([name, value]) => {
    const encoding = encodingOf(name, content);
    const stated = encoding?.mediaType?.split(",")[0].replace(/.*\*.*/, "");
    if (hasBytes(value) || (content?.files.includes(name) && elements(value).every((item) => typeof item === "string"))) {
      return elements(value).flatMap((item) => {
        const blob = typeof item === "string" ? new Blob([item]) : blobs[item[BLOB_TAG]];
        if (!blob) throw invalid(`\`${name}\` holds bytes, which JSON cannot; send them as base64 text.`);
        return part(name, blob, blob.type || stated || "application/octet-stream", blob instanceof File ? blob.name : name);
      });
    }
    if (encoding) return field(name, value, content, verbatim).flatMap(([key, text]) => part(key, text, stated));
    return elements(value).flatMap((item) => part(name, serialised(item, "text/plain"), isScalar(item) ? "" : "application/json"));
  });
  return new Blob([...parts, `--${boundary}--\r\n`]);
}

/** @param {string} text */
function isJsonStructure(text) {
  try {
    return typeof JSON.parse(text) === "object" && text.trim() !== "null";
  } catch {
    return false;
  }
}

/**
 * Which of an operation's media types a body is sent in. `wanted` is the caller's or the manifest's `Content-Type`.
 * @typedef {{content?: Content, wanted?: string}} Format
 */

/**
 * The one that is named, else one that suits the value, else the first.
 * @type {(api: Api, operation: Operation, bound: Bound, blobs: Blob[]) => Format}
 */
export function chooseFormat(api, operation, { parameters, body: value }, blobs) {
  const given = parameters.find(([one]) => one.in === "header" && one.name.toLowerCase() === "content-type");
  const wanted = given ? scalar(given[1]) : (new Headers(api.headers).get("content-type") ?? undefined);
  /** @type {Blob | undefined} */
  const blob = blobs[value?.[BLOB_TAG]];
  const all = operation.body?.content ?? [];
  const isSteps = Array.isArray(value) && value.length > 0 && value.every((step) => step?.op !== undefined);
  /** @param {Content} one */
  const suits = ({ media, mediaType }) => {
    if (media === "multipart") return isPlain(value) && hasBytes(value);
    return media === "bytes" || media === "text" ? Boolean(blob) : isSteps && mediaType.includes("json-patch");
  };
  const named = all.find((one) => essence(one.mediaType) === essence(wanted ?? blob?.type ?? "-"));
  return { content: named ?? all.find((one) => !wanted && suits(one)) ?? all[0], wanted };
}

/** @type {(value: any) => boolean} */
const holdsListOfObjects = (value) =>
  Array.isArray(value) ? value.some(isPlain) : isPlain(value) && Object.values(value).some(holdsListOfObjects);

/**
 * A merge patch replaces a whole list, where Kubernetes' own tools would merge its items by name.
 * @type {(operation: Operation, bound: Bound, mediaType: string) => void}
 */
function warnOfReplacedLists(operation, { body, warnings }, mediaType) {
  const other = operation.body?.content.find((one) => one.mediaType.includes("strategic-merge"))?.mediaType;
  if (other && other !== mediaType && isPlain(body) && holdsListOfObjects(body)) {
    warnings.push(`the body went as ${mediaType}, which replaces each list in it whole. To merge lists, pass "Content-Type": "${other}".`);
  }
}

/** @type {(bound: Bound, content: Content | undefined, media: string) => void} */
function warnOfLostFields({ body, warnings }, content, media) {
  for (const [name, value] of Object.entries(body)) {
    const isEmpty = media === "form" && !isScalar(value) && field(name, value, content, verbatim).length === 0;
    if (value === null || isEmpty) warnings.push(`\`${name}\` is ${isEmpty ? "empty" : "null"}, which a form cannot say, so it was left out`);
  }
}

/**
 * The media type and the bytes.
 * @type {(api: Api, operation: Operation, bound: Bound, blobs: Blob[], format: Format) => [string, Blob | string]}
 */
export function encode(api, operation, bound, blobs, { content, wanted }) {
  const value = bound.body;
  /** @type {Blob | undefined} */
  const blob = blobs[value?.[BLOB_TAG]];
  const declared = (wanted ?? content?.mediaType)?.replace(/.*\*.*/, "") || undefined;
  const media = declared ? mediaOf(declared) : (content?.media ?? "json");
  if (blob && media !== "form" && media !== "multipart") return [declared ?? (blob.type || "application/octet-stream"), blob];
  if (media === "json") {
    const isWritten = typeof value === "string" && content?.canBeString === false && isJsonStructure(value);
    if (!wanted) warnOfReplacedLists(operation, bound, declared ?? "");
    return [declared ?? "application/json", isWritten ? value : json(value)];
  }
  if (declared && /[/+]xml$/.test(essence(declared)) && !isScalar(value)) return [declared, writeXml(api.forms, content?.form, value)];
  if ((media === "form" || media === "multipart") && isPlain(value)) warnOfLostFields(bound, content, media);
  if (media === "form" && isPlain(value)) return [declared ?? "", form(value, content)];
  if (media === "multipart") {
    if (!isPlain(value)) throw invalid("The body must be an object of fields.");
    const boundary = `stator-${crypto.randomUUID().replaceAll("-", "")}`;
    return [`${essence(declared ?? "multipart/form-data")}; boundary=${boundary}`, multipart(value, content, blobs, boundary)];
  }
  if (media === "lines" && Array.isArray(value)) {
    return [declared ?? "", value.map((item) => `${declared?.includes("json-seq") ? "\x1e" : ""}${json(item)}\n`).join("")];
  }
  if (isScalar(value)) return [declared ?? "text/plain; charset=utf-8", scalar(value)];
  if (declared) throw invalid(`A body of type ${declared} must be a string or a Blob.`);
  return ["application/json", json(value)];
}
