// Turns a script's value into JSON that fits a reply.
import { stringify } from "../native.js";
import { Copier } from "./copy.js";
import { cut } from "./cut.js";
import { Part } from "./part.js";

/**
 * @typedef {object} Result
 * @property {string} json
 * @property {boolean} [missing] There was no value.
 * @property {number} [fullLength] Set if the value was cut. It equals the room if the value was too large to measure.
 */

/**
 * @param {unknown} value
 * @param {number} room The most characters that the JSON may have.
 * @returns {Promise<Result>}
 */
export async function resultOf(value, room) {
  const copier = new Copier(room);
  /** @type {{value?: unknown}} */
  const copy = {};
  copier.put(copy, "value", value);
  // The list grows as promises give values that hold more of them.
  for (let at = 0; at < copier.waiting.length; at++) await copier.waiting[at];
  if (!copier.isWhole()) return shorten(value, room, room, copier.meanings);
  const json = stringify(copy.value ?? null);
  if (json.length <= room) return { json, missing: copy.value === undefined };
  return shorten(copy.value, room, json.length);
}

/**
 * @param {unknown} value
 * @param {number} room
 * @param {number} fullLength
 * @param {Map<object, unknown>} [meanings]
 * @returns {Promise<Result>}
 */
async function shorten(value, room, fullLength, meanings = new Map()) {
  const root = new Part({ room, meanings, names: new Map() }, "value", value);
  // It may fit after all, since a part leaves out the data of an image block.
  if ((await root.measure(room)) <= room) return { json: stringify(root.plain()) };
  return { json: stringify(await cut(root, room)), fullLength };
}
