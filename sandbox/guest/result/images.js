// Hands the images in a value to the host, which checks them and decides which the agent sees.
import { ask } from "../native.js";
import { decodeBase64 } from "../node/codecs.js";
import { bytesOf } from "../web/blob.js";

/** More than the largest image takes, even with line breaks. The host refuses this much, so the rest is not decoded. */
const MAX_BASE64_CHARS = 5 << 20;

/** @type {Map<string, boolean>} Whether each block's data is an image, so that it is decoded once. */
const judged = new Map();

/** @param {import("../web/blob.js").Blob} blob */
export function showBlob(blob) {
  ask("image", blob.type, bytesOf(blob));
}

/**
 * Shows an MCP image block.
 * @param {any} fields
 * @returns {boolean} Whether it is such a block, and its data is an image.
 */
export function showBlock(fields) {
  if (fields.type !== "image") return false;
  const { data, mimeType } = fields;
  if (typeof data !== "string" || typeof mimeType !== "string") return false;
  if (!judged.has(data)) judged.set(data, ask("image", "image/*", decodeBase64(data.slice(0, MAX_BASE64_CHARS))));
  return judged.get(data) === true;
}
