// Turns the bytes of a response into a value. The spec has no say in it.
import { mediaOf } from "./model.js";

/**
 * JSON, with integers beyond 2^53 as BigInts. They travel as marked strings, since not every
 * runtime gives a reviver the source text.
 * @param {string} text
 */
function parse(text) {
  if (!/\d{16}/.test(text)) return JSON.parse(text);
  const mark = crypto.randomUUID();
  const marked = text.replace(/"(?:[^"\\]+|\\.)*"?|-?[\d.eE+-]+/g, (token) =>
    /^-?[1-9]\d+$/.test(token) && !Number.isSafeInteger(Number(token)) ? `"${mark}${token}"` : token,
  );
  return JSON.parse(marked, (_, value) => (typeof value === "string" && value.startsWith(mark) ? BigInt(value.slice(mark.length)) : value));
}

/** @type {(text: string, read?: (text: string) => unknown) => unknown} */
function orText(text, read = parse) {
  try {
    return read(text);
  } catch {
    return text;
  }
}

/** @param {string} text */
const lines = (text) => text.split(text.startsWith("\x1e") ? "\x1e" : "\n").filter((line) => line.trim()).map(parse);

/** @param {string} text */
function events(text) {
  return text.replace(/\r\n?/g, "\n").split("\n\n").flatMap((block) => {
    /** @param {string} name */
    const field = (name) => [...block.matchAll(new RegExp(`^${name}(?:: ?(.*))?$`, "gm"))].map((match) => match[1] ?? "");
    const labels = ["event", "id"].flatMap((name) => field(name).map((value) => [name, value]));
    return field("data").length > 0 ? [{ ...Object.fromEntries(labels), data: orText(field("data").join("\n")) }] : [];
  });
}

/** @param {Uint8Array} bytes */
const isText = (bytes) => !bytes.includes(0) && !new TextDecoder().decode(bytes).includes("\uFFFD");

/** @type {(bytes: Uint8Array<ArrayBuffer>, mediaType: string | null, decimals: import("./values/decimals.js").Decimals) => unknown} */
export function decode(bytes, mediaType, decimals) {
  if (bytes.length === 0) return null;
  const charset = /;\s*charset\s*=\s*"?([^";\s]+)/i.exec(mediaType ?? "")?.[1];
  let media = mediaType === null ? (isText(bytes) ? "json" : "bytes") : mediaOf(mediaType);
  if (media === "bytes" && charset && !/binary|octet/.test(mediaType ?? "") && isText(bytes)) media = "text";
  if (media === "bytes" || media === "multipart") return new Blob([bytes], { type: mediaType ?? "" });
  let text;
  try {
    text = new TextDecoder(charset).decode(bytes);
  } catch {
    text = new TextDecoder().decode(bytes);
  }
  if (media !== "text") decimals.read(text);
  if (media === "json") return text.trim() ? orText(text) : null;
  if (media === "lines") return orText(text, lines);
  return media === "events" ? events(text) : text;
}
