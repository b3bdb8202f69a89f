// A walk through the pages of one call: what it has seen, and whether that is the whole list.
import { failure, isPlain, squash } from "../model.js";
import { evidenceOf, isMasked, wayOn } from "./evidence.js";
import { isUsual, keysOf } from "./items.js";
import { numberOf } from "./page.js";
import { slotsOf } from "./slots.js";
import { attemptsOf, firstNumber } from "./ways.js";

/** @import {ItemPath, Names, PagePlan} from "../model.js" */
/** @import {Evidence} from "./evidence.js" */
/** @import {Slots} from "./slots.js" */
/** @import {Attempt, Step} from "./ways.js" */
/**
 * What a client has learnt, by operation: the number of its first page, and the most items that a page has had.
 * @typedef {{starts: Map<string, number>, largest: Map<string, number>}} Memory
 *
 * @typedef {{text: string, isFirm: boolean}} Doubt A firm one holds even if a request for more comes back empty.
 * @typedef {{step: Step, keys: string[], largest: number, total?: number}} Previous
 *
 * @typedef {object} Walk Each page has its own, since a call can be iterated twice.
 * @property {string} operation
 * @property {unknown} values
 * @property {string[]} dates
 * @property {Attempt} attempt
 * @property {Attempt[]} fallbacks What to try if this attempt is a trial that fails.
 * @property {Doubt} [doubt] What to say if no attempt brings another page.
 * @property {boolean} [metEnd] An attempt has found the end of the list.
 * @property {string[]} taken The last steps.
 * @property {Map<string, number>} seen The page that first had each item.
 * @property {number} pages
 * @property {number} itemsSeen
 * @property {number} [skipped] The items before the first that was asked for, if that is known.
 * @property {number} [start]
 * @property {ItemPath} [path]
 * @property {Previous} [previous]
 * @property {boolean} [hasTwins] Equal items are part of this list, so one that comes again shows nothing.
 * @property {number} writes The client's writes when this page was asked for.
 * @property {boolean} [isRechecking] The page before is being read again, to see whether writes have moved the items.
 * @property {boolean} [hasChanged]
 *
 * @typedef {{plan: PagePlan, page: import("./page.js").Page, list: import("./items.js").List, url: URL, slots: Slots}} Arrival
 *
 * What came of one page. Each text follows the operation's name in a sentence.
 * @typedef {{isDropped?: boolean, skip?: number, next?: Walk, warnings: string[], ending?: string}} Turn
 */

export const STATE_IT = "An admin can state its `paging` in the manifest.";
const CHANGED =
  "changed during the walk, which goes by position, so items may have been skipped. Read the list with `.all()` before changing it";
/** A cycle of links that is longer than this shows in its items. */
const STEPS_KEPT = 16;
const MAX_KEYS = 200_000;

/** @type {(walk: Walk, what: string) => Error} */
const endless = (walk, what) => failure("API_ERROR", `Paging ${walk.operation} would never end: the API repeated ${what}.`);

/**
 * Whether its next page is found by counting, so that a change to the list moves it.
 * @type {(names: Names, walk: Walk, plan: PagePlan) => boolean}
 */
function isByPosition(names, { attempt: { step } }, plan) {
  const sent = step.url ? [...new URL(step.url).searchParams] : [[step.slot ?? "", String(step.value)]];
  const isSlot = (/** @type {string} */ name) => plan.next.some((way) => (way.kind === "offset" || way.kind === "page") && way.slot === name);
  return sent.some(([name, value]) => /^\d+$/.test(value) && (names.countingParams.includes(squash(name)) || isSlot(name)));
}

/** @type {(walk: Walk, plan: PagePlan) => boolean} */
const isByLastItem = ({ attempt }, plan) =>
  !attempt.isGiven && plan.next.some((way) => way.kind === "lastItem" && slotsOf(way).some((slot) => slot === attempt.step.slot));

/**
 * A stored walk, readied for its next request. `writes` counts the client's writes so far.
 * @type {(names: Names, walk: Walk, plan: PagePlan, writes: number) => Walk}
 */
export function resume(names, walk, plan, writes) {
  const { step } = walk.attempt;
  if (step.unknown) throw failure("API_ERROR", `${walk.operation} has more pages, and the way to them is not known. ${STATE_IT}`);
  if (walk.taken.includes(JSON.stringify(step))) throw endless(walk, "a cursor or link");
  // A total shows a change by itself.
  const isRechecking = writes !== walk.writes && walk.previous?.total === undefined && !walk.hasChanged && isByPosition(names, walk, plan);
  return { ...walk, isRechecking, writes };
}

/**
 * How the page at hand is asked for.
 * @param {Walk} walk
 */
export const stepOf = (walk) => (walk.isRechecking && walk.previous ? walk.previous.step : walk.attempt.step);

/**
 * Whether a refusal with this status only says that the page does not exist.
 * @type {(walk: Walk, status: number) => boolean}
 */
export function expects({ attempt, isRechecking }, status) {
  return Boolean([404, 416].includes(status) ? attempt.guessed || isRechecking : [400, 422].includes(status) && attempt.confirms);
}

/**
 * The key of the item that the API may rightly give again: a bound by id can be inclusive, and offsets that count
 * from 1 overlap the first page by one item.
 * @type {(walk: Walk, plan: PagePlan) => string | undefined}
 */
function pivotOf(walk, plan) {
  const { step, isGiven, fromFirst } = walk.attempt;
  const keys = walk.previous?.keys ?? [];
  const isSecond = !isGiven && walk.pages === 1 && plan.next.some((way) => way.kind === "offset" && way.slot === step.slot);
  // After a page of one item, that item again is as likely a parameter that was ignored.
  return keys.length > 1 && (isSecond || isByLastItem(walk, plan)) ? keys.at(fromFirst ? 0 : -1) : undefined;
}

/** @type {(before: Walk, arrival: Arrival, memory: Memory) => Turn} */
export function turnPage(before, arrival, memory) {
  const walk = { ...before };
  const { plan, page, list, slots } = arrival;
  const { attempt, previous, operation } = walk;
  const keys = keysOf(list.items);
  const count = keys.length;
  const isSameList = previous !== undefined && keys.join() === previous.keys.join();
  if (walk.isRechecking) return { isDropped: true, next: { ...walk, hasChanged: !isSameList }, warnings: isSameList ? [] : [CHANGED] };
  const sized = `${operation} ${slots.number(plan.stop.size)}`;
  const largest = Math.max(count, memory.largest.get(sized) ?? 0);
  memory.largest.set(sized, largest);
  const evidence = evidenceOf(page, plan, slots, count, largest);
  /** @type {Turn} */
  const turn = { warnings: [] };
  if ((evidence.total?.count ?? Infinity) < (previous?.total ?? 0) && !walk.hasChanged && isByPosition(page.names, walk, plan)) {
    walk.hasChanged = true;
    turn.warnings.push(CHANGED);
  }

  walk.hasTwins ||= new Set(keys).size < count;
  let repeats = walk.hasTwins ? 0 : keys.filter((key) => (walk.seen.get(key) ?? Infinity) < walk.pages).length;
  const isSamePage = count > 0 && isSameList;
  const pivot = keys.findIndex((key) => key === pivotOf(walk, plan));
  if (repeats === 1 && pivot >= 0) {
    turn.skip = pivot;
    repeats = 0;
  }
  const fresh = count - Number(turn.skip !== undefined);
  const isStale = (isSamePage && fresh > 0) || repeats * 2 > count;
  const hasFailed = {
    start: isStale,
    direction: isStale || repeats > 0 || (fresh === 0 && evidence.more !== false),
    token: isStale || fresh === 0,
    none: Boolean(attempt.guessed) && (isSamePage || repeats === fresh) && evidence.more !== true,
  }[attempt.trial ?? "none"];
  if (attempt.trial === "start" && count > 0) {
    walk.start = Number(hasFailed);
    memory.starts.set(operation, walk.start);
  }
  if (hasFailed) {
    walk.metEnd ||= fresh === 0 || (attempt.confirms && !attempt.trial);
    return fallBack(walk, turn);
  }
  if (isSamePage && (count > 1 || !attempt.isGiven)) throw endless(walk, "a page");
  // Numbers and flags are no records, and honest lists repeat them.
  if (repeats > 0 && list.items.every((item) => isPlain(item) || typeof item === "string")) {
    turn.warnings.push("gave some items more than once, so others may be missing");
  }
  for (const key of keys) {
    if (!walk.seen.has(key) && walk.seen.size < MAX_KEYS) walk.seen.set(key, walk.pages);
  }
  walk.itemsSeen += fresh;
  if (attempt.step.first) {
    walk.skipped = skippedBy(plan, slots);
    walk.start = memory.starts.get(operation);
  }
  const total = evidence.total ? (evidence.total.isSure ? evidence.total.count : undefined) : previous?.total;
  return { ...turn, ...advance(walk, arrival, evidence, { step: attempt.step, keys, largest, total }) };
}

/**
 * Drops the page, and goes on to the next attempt if there is one.
 * @type {(walk: Walk, turn: Turn) => Turn}
 */
function fallBack(walk, turn) {
  const [attempt, ...fallbacks] = walk.fallbacks;
  if (attempt) return { ...turn, isDropped: true, next: { ...walk, attempt, fallbacks } };
  return { ...turn, isDropped: true, ending: walk.doubt?.isFirm || !walk.metEnd ? walk.doubt?.text : undefined };
}

/**
 * Finds the way on from a page that was accepted.
 * @type {(walk: Walk, arrival: Arrival, evidence: Evidence, previous: Previous) => {next?: Walk, ending?: string}}
 */
function advance(walk, arrival, evidence, previous) {
  const { plan, list } = arrival;
  const passed = walk.skipped === undefined ? undefined : walk.skipped + walk.itemsSeen;
  const reader = { ...arrival, items: list.items, evidence, attempt: walk.attempt, passed, start: walk.start };
  const attempts = attemptsOf(reader);
  const isWhole = plan.isStated && plan.next.length === 0;
  const doubt = isWhole ? undefined : doubtAtEnd(walk, arrival, evidence, [previous.total, passed], attempts);
  if (attempts.length === 0 && evidence.more === true && !isWhole) attempts.push({ step: { unknown: true } });
  const [attempt, ...fallbacks] = attempts;
  if (!attempt) return { ending: doubt?.text };
  const start = plan.next.map((way) => (way.kind === "page" ? firstNumber(reader, way) : undefined)).find((first) => first !== undefined);
  const taken = [...walk.taken.slice(1 - STEPS_KEPT), JSON.stringify(walk.attempt.step)];
  const path = evidence.count > 0 ? list.path : walk.path;
  return { next: { ...walk, attempt, fallbacks, doubt, metEnd: false, taken, pages: walk.pages + 1, start: start ?? walk.start, path, previous } };
}

/**
 * Why the list may not be whole if this page is its last. `counts` are the total and the items so far.
 * @type {(walk: Walk, arrival: Arrival, evidence: Evidence, counts: (number | undefined)[], attempts: Attempt[]) => Doubt | undefined}
 */
function doubtAtEnd(walk, arrival, evidence, [total, passed], attempts) {
  const firm = (/** @type {string} */ text) => ({ text, isFirm: true });
  const soft = (/** @type {string} */ text) => ({ text: `${text}. ${STATE_IT}`, isFirm: false });
  if (total !== undefined && passed !== undefined) {
    return passed < total && !walk.hasChanged ? firm(`ended after ${passed} of the ${total} items that the API counts`) : undefined;
  }
  if (evidence.more !== undefined) return evidence.more ? firm(`has more pages, and no way to them worked. ${STATE_IT}`) : undefined;
  const name = wayOn(arrival.page, arrival.slots);
  if (name !== undefined) return firm(`may have more pages: \`${name}\` seems to lead on, and could not be followed. ${STATE_IT}`);
  if (isMasked(arrival, evidence)) return firm("may have more pages: `fields` leaves out the token that leads on, so add that to it");
  if (attempts.some(({ trial }) => trial !== "token")) return soft("gave the same items again when asked for the next page, so there may be more");
  if (walk.attempt.step.first && !seemsWhole(arrival, evidence)) {
    return soft("shows no paging, so only its one answer was read, which may not be the whole list");
  }
  const isStuck = isByLastItem(walk, arrival.plan) && evidence.count > 0;
  return isStuck ? soft("has an item without an id at the edge of a page, so the walk could not go on") : undefined;
}

/**
 * The items before the first that a call asks for, if its arguments tell.
 * @type {(plan: PagePlan, slots: Slots) => number | undefined}
 */
export function skippedBy(plan, slots) {
  for (const way of plan.next) {
    const sent = way.kind === "offset" ? slots.number(way.slot) : undefined;
    if (way.kind === "offset" && sent !== undefined) return Math.max(0, sent - (way.start ?? 0));
  }
  return slots.isAtStart(plan) ? 0 : undefined;
}

/**
 * Whether a first page that leads nowhere shows that it is the only one.
 * @type {(arrival: Arrival, evidence: Evidence) => boolean}
 */
function seemsWhole({ plan, page, slots }, evidence) {
  // Where pages have a size, a total that equals the count may count only this page.
  const hasRoom = !plan.stop.size || evidence.count < (slots.number(plan.stop.size) ?? 0);
  const kinds = plan.next.map((way) => way.kind);
  // An API that pages by token leaves it out of the last page, unless it has a name that is not known here.
  const takesToken = plan.next.some((way) => way.kind === "token" && !way.isGuess);
  const hasUnknownText = page.fields.some((field) => typeof field.value === "string" && page.isAboutPages(field) && !isUsual(page.names, field));
  const counts = page.fields.filter((field) => /total|count/.test(field.leaf) && page.isAboutPages(field));
  const hasUnknownTotal = evidence.looksFull && counts.some(({ value }) => (numberOf(value) ?? 0) > evidence.count);
  return Boolean(
    evidence.count === 0 ||
      evidence.isShort ||
      evidence.hasNullLink ||
      (evidence.total && (evidence.total.isSure || hasRoom)) ||
      plan.stop.isDeclared ||
      kinds.includes("page") ||
      kinds.includes("offset") ||
      (plan.isStated && !kinds.includes("lastItem")) ||
      (takesToken && page.fields.length > 0 && !hasUnknownText && !hasUnknownTotal),
  );
}
