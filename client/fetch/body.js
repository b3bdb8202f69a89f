// Request bodies in each family of media types.
import { BLOB_TAG } from "../arguments.js";
import { essence, invalid, isPlain, mediaOf } from "./model.js";
import { component, elements, isScalar, json, pairs, scalar, serialised, verbatim } from "./style.js";

/** @import {Content, Operation} from "./model.js" */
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
 * The media type and the bytes. `wanted` is the caller's own `Content-Type`, if it gave one.
 * @type {(operation: Operation, value: any, blobs: Blob[], wanted?: string) => [string, Blob | string]}
 */
export function encode(operation, value, blobs, wanted) {
  /** @type {Blob | undefined} */
  const blob = blobs[value?.[BLOB_TAG]];
  const all = operation.body?.content ?? [];
  /** @param {Content} one */
  const carries = ({ media }) => (media === "multipart" ? isPlain(value) && hasBytes(value) : blob && /bytes|text/.test(media));
  const content =
    all.find((one) => essence(one.mediaType) === essence(wanted ?? blob?.type ?? "-")) ?? all.find((one) => !wanted && carries(one)) ?? all[0];
  const declared = (wanted ?? content?.mediaType)?.replace(/.*\*.*/, "") || undefined;
  const media = declared ? mediaOf(declared) : (content?.media ?? "json");
  if (blob && media !== "form" && media !== "multipart") return [declared ?? (blob.type || "application/octet-stream"), blob];
  if (media === "json") {
    const isWritten = typeof value === "string" && content?.canBeString === false && isJsonStructure(value);
    return [declared ?? "application/json", isWritten ? value : json(value)];
  }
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
