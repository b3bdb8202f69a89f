// Cuts a value to fit a reply. The work is in proportion to the room, not to the value.
import { stringify } from "../native.js";
import { Sequence } from "./meaning.js";

/** @typedef {import("./part.js").Part} Part */
/** @typedef {{part: Part, needs: number, share: number}} Field */

/** Room for a marker that says what was left out. */
const MARKER = 48;
/** A field is kept only if it can have this much, or all that it needs. */
const LEAST_SHARE = 200;

/**
 * The beginning of `part`, as data whose JSON has at most `room` characters, with markers where it was cut.
 * @param {Part} part
 * @param {number} room
 * @returns {Promise<unknown>}
 */
export async function cut(part, room) {
  if ((await part.measure(room)) <= room) return part.plain();
  if (room < MARKER + 8) return "…";
  if (part.kind === "scalar") return cutText(part.source, room);
  return part.kind === "list" ? cutList(part, room) : cutFields(part, room);
}

/**
 * @param {string} text
 * @param {number} room
 */
function cutText(text, room) {
  const left = room - MARKER;
  // One more is mended than is kept, or half of a pair at the end would be taken for damage.
  let kept = text.slice(0, left + 1).toWellFormed().slice(0, left);
  // Escapes make the JSON longer than the text.
  for (let over; (over = stringify(kept).length - left) > 0; ) kept = kept.slice(0, -Math.ceil(over / 6));
  if (!kept.isWellFormed()) kept = kept.slice(0, -1);
  return `${kept}… ${text.length - kept.length} more characters`;
}

/**
 * Keeps whole items, so that each can be trusted. An item is cut only if half of the room would go unused.
 * @param {Part} list
 * @param {number} room
 */
async function cutList(list, room) {
  const kept = [];
  let left = room - MARKER;
  for (let item = list.child(0); item; item = list.child(kept.length)) {
    const needed = (item.isWhole ? item.length : await item.measure(left)) + 1;
    if (needed > left) {
      if (left > room / 2) kept.push(await cut(item, left));
      break;
    }
    kept.push(item.plain());
    left -= needed;
  }
  if (list.child(kept.length)) kept.push(`… ${countAfter(list.source, kept.length)} more items`);
  return kept;
}

/**
 * @param {unknown[] | Sequence} items
 * @param {number} kept
 */
function countAfter(items, kept) {
  if (!(items instanceof Sequence)) return items.length - kept;
  const count = items.count();
  return count === undefined ? `at least ${items.items.length - kept}` : count - kept;
}

/**
 * Small fields stay whole, and the large ones share what is left.
 * @param {Part} object
 * @param {number} room
 */
async function cutFields(object, room) {
  /** @type {Field[]} */
  const fields = [];
  let left = room - MARKER;
  let claimed = 0;
  let seen = 0;
  for (let part = object.child(0); part; part = object.child(++seen)) {
    const needs = await part.measure(LEAST_SHARE);
    if (part.isAbsent()) continue;
    const label = part.label + 1;
    const least = Math.min(needs, LEAST_SHARE, Math.max(left - label, 3));
    if (claimed + label + least > room - MARKER) break;
    claimed += label + least;
    left -= label;
    fields.push({ part, needs, share: 0 });
  }
  await measureAgainstShares(fields, left);
  let sharing = fields.length;
  for (const field of fields.toSorted((a, b) => a.needs - b.needs)) {
    field.share = Math.min(field.needs, Math.floor(left / sharing));
    left -= field.share;
    sharing--;
  }
  const kept = Object.create(null);
  for (const { part, share } of fields) kept[String(part.key).toWellFormed()] = await cut(part, share);
  const dropped = object.names.length - seen + object.omitted;
  if (dropped > 0) kept["…"] = `${dropped} more fields`;
  return kept;
}

/**
 * Measures each field only as far as an equal share of `room`. The shares grow as small fields drop out.
 * @param {Field[]} fields
 * @param {number} room
 */
async function measureAgainstShares(fields, room) {
  let large = fields;
  let left = room;
  while (large.length > 0) {
    const share = Math.ceil(left / large.length);
    const larger = [];
    for (const field of large) {
      field.needs = await field.part.measure(share);
      if (field.needs > share) larger.push(field);
      else left -= field.needs;
    }
    if (larger.length === large.length) return;
    large = larger;
  }
}
