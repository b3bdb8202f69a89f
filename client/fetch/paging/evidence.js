// What one page says about the rest of its list.
import { squash } from "../model.js";
import { argument, at, flagOf, isEnvelope, isFilled, isStructure, leadsOn, linkTo, numberOf, pathOf } from "./page.js";
import { same } from "./slots.js";

/** @import {PagePlan} from "../model.js" */
/** @import {Field, Page} from "./page.js" */
/** @import {Slots} from "./slots.js" */
/**
 * @typedef {object} Evidence
 * @property {number} count The items on this page.
 * @property {boolean} [more] What a flag says of more pages.
 * @property {{count: number, isSure: boolean}} [total] It is sure if it cannot be the count of this page alone.
 * @property {boolean} hasNullLink A link or a token is null, or there are links to other pages and none to the next.
 * @property {boolean} isShort It has fewer items than a page can.
 * @property {boolean} looksFull It has as many items as pages have, or usually have.
 */

/** The sizes that APIs give their pages. */
const USUAL_SIZES = [10, 15, 20, 25, 30, 50, 100, 200, 250, 500, 1000];
/** An API that lowers the size that was asked for does not go below this. */
const LEAST_CAP = 50;

/** @type {(page: Page, plan: PagePlan) => boolean | undefined} */
function more(page, plan) {
  const { names } = page;
  if (plan.stop.more) return flagOf(at(page.body, plan.stop.more));
  const isLast = page.field(names.lastFields, flagOf);
  return page.field(names.moreFields, flagOf) ?? (isLast === undefined ? undefined : !isLast) ?? page.header(names.moreHeaders, flagOf);
}

/** @type {(page: Page, plan: PagePlan, count: number, isShort: boolean) => Evidence["total"]} */
function total(page, plan, count, isShort) {
  const inHeader = page.header(page.names.totalHeaders, numberOf);
  if (inHeader !== undefined && inHeader >= count) return { count: inHeader, isSure: true };
  const fields = page.envelope(page.names.totalFields).filter(({ leaf }) => leaf !== squash(plan.stop.size ?? ""));
  const inBody = fields.map(({ value }) => numberOf(value)).find((number) => number !== undefined && number >= count);
  return inBody === undefined ? undefined : { count: inBody, isSure: inBody > count || isShort };
}

/** @param {Page} page */
function hasNullLink(page) {
  const fields = page.named([...page.names.nextUrlFields, ...page.names.cursorFields, "nextoffset"]);
  return (
    fields.some(({ value }) => value === null || value === "") ||
    ["prev", "first", "last"].some((relation) => linkTo(page.headers.get("link"), relation) !== undefined) ||
    page.headers.get("x-next-page") === ""
  );
}

/**
 * `largest` is the most items that such a page has had.
 * @type {(page: Page, plan: PagePlan, slots: Slots, count: number, largest: number) => Evidence}
 */
export function evidenceOf(page, plan, slots, count, largest) {
  const { size: slot, maxSize, defaultSize } = plan.stop;
  const asked = slots.number(slot);
  const echo = page.field(page.names.sizeFields, numberOf);
  const echoed = echo !== undefined && echo >= count ? echo : undefined;
  // The API may allow less than was asked for, and say so only by its echo.
  const capped = asked === undefined || maxSize === undefined ? undefined : Math.min(maxSize, asked);
  const size = (asked === undefined ? defaultSize : capped) ?? (echoed === asked ? undefined : echoed);
  const isShort = count < Math.max(Math.min(size ?? 0, echoed ?? Infinity), largest);
  const isUsual = USUAL_SIZES.includes(count) && (asked === undefined || count >= LEAST_CAP);
  const looksFull = count > 0 && !isShort && (isUsual || count === (size ?? asked));
  return { count, more: more(page, plan), total: total(page, plan, count, isShort), hasNullLink: hasNullLink(page), isShort, looksFull };
}

/**
 * Whether a total that can be trusted is reached.
 * @type {(evidence: Evidence, passed: number | undefined) => boolean}
 */
export const isCountedOut = ({ total }, passed) => total !== undefined && passed !== undefined && total.isSure && passed >= total.count;

/**
 * The name of a field or header that seems to lead on, unless it only repeats what was sent.
 * @type {(page: Page, slots: Slots) => string | undefined}
 */
export function wayOn(page, slots) {
  const { names } = page;
  const isEcho = (/** @type {unknown} */ value) => [...slots.values.values()].some((sent) => same(sent, value));
  /** @type {(field: Field, parent: string) => boolean} */
  const isNamed = ({ leaf, value }, parent) => {
    if (leaf === "after") return isEnvelope(names, parent);
    if (isStructure(value)) return Array.isArray(value) && names.cursorFields.includes(leaf);
    return leadsOn(names, leaf) || names.nextUrlFields.includes(parent) || names.cursorFields.includes(parent);
  };
  const field = page.fields.find((one) => {
    const parent = squash(one.names.at(-2) ?? "");
    const isPlaced = page.isAboutPages(one) || leadsOn(names, parent) || one.leaf.length > "continue".length;
    return isNamed(one, parent) && isPlaced && isFilled(one.value) && one.value !== true && !isEcho(argument(one.value));
  });
  if (field) return pathOf(field);
  if (linkTo(page.headers.get("link"), "next") !== undefined) return "Link";
  const isFilledHeader = (/** @type {string} */ value) => !["", "0", "null", "false", "true"].includes(value) && !isEcho(value);
  return [...page.headers].find(([name, value]) => isFilledHeader(value) && !name.startsWith("x-nextjs") && leadsOn(names, squash(name)))?.[0];
}

/**
 * Whether the call's `fields` seems to have kept the token of a full page out of the answer.
 * @type {(arrival: import("./walk.js").Arrival, evidence: Evidence) => boolean}
 */
export function isMasked({ plan, page, slots }, evidence) {
  const takesToken = plan.next.some((way) => way.kind === "token" && !way.isGuess);
  const hasOnlyItems = page.fields.every(({ names }) => names.every((name, at) => page.list[at] === name));
  return slots.hasMask && takesToken && evidence.looksFull && page.list.length > 0 && hasOnlyItems;
}

/**
 * The field by which the API says that it left some items out.
 * @param {Page} page
 */
export function partial(page) {
  const failedShards = page.fields.filter((field) => pathOf(field) === "_shards.failed");
  const field = [...page.envelope(page.names.partialFields), ...failedShards].find(({ value }) => isFilled(value) && flagOf(value) !== false);
  return field && pathOf(field);
}
