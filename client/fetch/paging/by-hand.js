// Notices the two mistakes of a caller that pages by hand: stepping over items, and stopping at an empty page.
import { evidenceOf } from "./evidence.js";
import { skippedBy } from "./walk.js";

/**
 * @typedef {object} Span Where one awaited page lay in its list.
 * @property {number} [offset] The items before it, where pages go by offset.
 * @property {[number, number]} [withheld] The items that it was asked for and left to the next page.
 * @property {boolean} isHollow It has no items, and says that more follow.
 */

/** @type {(arrival: import("./walk.js").Arrival, rest?: {isCertain: boolean, step?: unknown}) => Span} */
export function spanOf({ plan, page, list, slots }, rest) {
  const count = list.items.length;
  const offset = plan.next.some((way) => way.kind === "offset") ? skippedBy(plan, slots) : undefined;
  const asked = slots.number(plan.stop.size) ?? 0;
  // Without a total, a short page may have been filtered, and then its items did use up their offsets.
  const isCut = rest?.isCertain && count < asked && evidenceOf(page, plan, slots, count, 0).total;
  const isHollow = count === 0 && rest?.step !== undefined;
  return { offset, withheld: isCut && offset !== undefined ? [offset + count, offset + asked] : undefined, isHollow };
}

/**
 * What is wrong with having read just these pages, in this order. It follows the operation's name.
 * @param {Span[]} spans
 */
export function faultOf(spans) {
  /** @type {(from: number, to: number) => boolean} */
  const beginsIn = (from, to) => spans.some(({ offset }) => offset !== undefined && offset >= from && offset < to);
  const gap = spans.map(({ withheld }) => withheld).find((gap) => gap && !beginsIn(...gap) && beginsIn(gap[1], gap[1] + 1));
  if (gap) return `gave fewer items than were asked for, so those from offset ${gap[0]} up to ${gap[1]} were never read`;
  return spans.at(-1)?.isHollow ? "was read up to an empty page, after which more follow" : undefined;
}
