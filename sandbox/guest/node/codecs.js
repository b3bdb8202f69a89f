// Node's encodings of text as bytes. The loops over the bytes are all in the engine or the host.
import { ask } from "../native.js";
import { encode } from "../web/encoding.js";

/**
 * @typedef {object} Codec
 * @property {(text: string) => Uint8Array<ArrayBuffer>} toBytes
 * @property {(bytes: Uint8Array) => string} toText
 */

/**
 * Like Node, takes either alphabet, skips other characters, and stops at the padding.
 * @param {string} text
 */
export function decodeBase64(text) {
  const padding = text.indexOf("=");
  const digits = padding < 0 ? text : text.slice(0, padding);
  const alphabet = digits.includes("-") || digits.includes("_") ? "base64url" : "base64";
  try {
    return Uint8Array.fromBase64(digits, { alphabet });
  } catch {
    const clean = digits.replace(/[^\w+/-]+/g, "").replaceAll("-", "+").replaceAll("_", "/");
    // One digit alone holds less than a byte.
    return Uint8Array.fromBase64(clean.length % 4 === 1 ? clean.slice(0, -1) : clean);
  }
}

/**
 * Like Node, stops at the first pair that is not hexadecimal.
 * @param {string} text
 */
function decodeHex(text) {
  try {
    return Uint8Array.fromHex(text);
  } catch {
    const end = text.search(/[^0-9a-f]|$/i);
    return Uint8Array.fromHex(text.slice(0, end - (end % 2)));
  }
}

/** @type {Codec} */
export const UTF8 = { toBytes: encode, toText: (bytes) => ask("decode", "utf-8 keep-bom", bytes) };
/** @type {Codec} */
export const UTF16 = {
  toBytes: (text) => ask("encodeUtf16", text.toWellFormed()),
  toText: (bytes) => ask("decode", "utf-16le keep-bom", bytes.subarray(0, bytes.length - (bytes.length % 2))),
};
/** @type {Codec} */
const LATIN1 = { toBytes: (text) => ask("encodeLatin1", text.toWellFormed()), toText: (bytes) => ask("decodeLatin1", bytes) };

/** @type {Map<string, Codec>} */
const CODECS = new Map([
  ["utf8", UTF8],
  ["utf-8", UTF8],
  ["utf16le", UTF16],
  ["utf-16le", UTF16],
  ["ucs2", UTF16],
  ["ucs-2", UTF16],
  ["latin1", LATIN1],
  ["binary", LATIN1],
  ["ascii", { toBytes: LATIN1.toBytes, toText: (bytes) => ask("decodeAscii", bytes) }],
  ["base64", { toBytes: decodeBase64, toText: (bytes) => bytes.toBase64() }],
  ["base64url", { toBytes: decodeBase64, toText: (bytes) => bytes.toBase64({ alphabet: "base64url", omitPadding: true }) }],
  ["hex", { toBytes: decodeHex, toText: (bytes) => bytes.toHex() }],
]);

/** @param {unknown} encoding */
export const isEncoding = (encoding) => typeof encoding === "string" && CODECS.has(encoding.toLowerCase());

/**
 * Anything but a name means UTF-8, as when `map` passes an index.
 * @param {unknown} [encoding]
 */
export function codecFor(encoding) {
  if (typeof encoding !== "string" || encoding === "") return UTF8;
  const codec = CODECS.get(encoding.toLowerCase());
  if (!codec) throw new TypeError(`Unknown encoding: ${encoding}`);
  return codec;
}
