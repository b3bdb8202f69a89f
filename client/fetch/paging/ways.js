// Follows a plan's ways from one page, and gives the requests that could bring the next.
import { isPlain, squash } from "../model.js";
import { isScalar, scalar } from "../style.js";
import { isCountedOut } from "./evidence.js";
import { argument, at, flagOf, isEnvelope, isFilled, isStructure, linkTo, numberOf, pathOf } from "./page.js";
import { same, slotsOf } from "./slots.js";

/** @import {CountedWay, LastItemWay, LinkWay, PagePlan, Source, TokenWay, Way} from "../model.js" */
/** @import {Page} from "./page.js" */
/**
 * How one page is asked for. `unknown`: the API says that there is more, and not how to ask for it.
 * @typedef {{first?: true, url?: string, slot?: string, value?: any, unknown?: true}} Step
 *
 * @typedef {object} Attempt A request for a page, and how sure it is.
 * @property {Step} step
 * @property {boolean} [guessed] Nothing said that this page exists.
 * @property {boolean} [confirms] The list seems to have ended, and this only makes sure.
 * @property {boolean} [isGiven] The API gave this link or token, and will say "no more" by leaving one out.
 * @property {boolean} [fromFirst] It goes on from the first item of a page, and not from the last.
 * @property {"start" | "direction" | "token"} [trial] What it is to find out. Its page is dropped if the idea was wrong.
 *
 * @typedef {object} Reader One page, and all that is known when it has been read.
 * @property {PagePlan} plan
 * @property {Page} page
 * @property {any[]} items
 * @property {import("./evidence.js").Evidence} evidence
 * @property {URL} url
 * @property {import("./slots.js").Slots} slots
 * @property {Attempt} attempt
 * @property {number} [passed] The items up to the end of this page, if that is known.
 * @property {number} [start] The number of the first page or item, where an earlier answer showed it.
 */

const TARGETS = ["href", "url", "uri", "link"];

/**
 * In the order to try them. All but the last are trials.
 * @param {Reader} reader
 */
export function attemptsOf(reader) {
  /** @type {Attempt[]} */
  const attempts = [];
  for (const way of reader.evidence.more === false ? [] : reader.plan.next) {
    attempts.push(...follow(reader, way));
    if (attempts.length > 0 && !attempts[attempts.length - 1].trial) break;
  }
  return attempts;
}

/** @type {(step: Step | undefined) => Attempt[]} */
const given = (step) => (step ? [{ step, isGiven: true }] : []);

/** @type {(reader: Reader, way: Way) => Attempt[]} */
function follow(reader, way) {
  const { step, isGiven = false } = reader.attempt;
  // A walk keeps to the way that it began on.
  const isCurrent = (/** @type {boolean} */ wanted) => step.first || (isGiven === wanted && slotsOf(way).some((slot) => slot === step.slot));
  if (way.kind === "link") return given(link(reader, way));
  if (way.kind === "token") {
    const attempts = !way.isGuess || isCurrent(true) ? given(token(reader, way)) : [];
    return way.isGuess && step.first ? attempts.map((one) => ({ ...one, trial: "token", guessed: true, confirms: true })) : attempts;
  }
  if (!isCurrent(false)) return [];
  if (way.kind === "lastItem") return lastItem(reader, way);
  return way.kind === "offset" ? offset(reader, way) : pageNumber(reader, way);
}

/** @type {(reader: Reader, text: string) => Step | undefined} */
const urlStep = ({ url }, text) => (URL.canParse(text, url) ? { url: new URL(text, url).href } : undefined);

/**
 * Values that may be the next page's URL: `next_url`, `_links.next.href`, or a link whose `rel` is `next`.
 * @param {Page} page
 */
function linksIn(page) {
  const known = page.names.nextUrlFields;
  const nested = page.fields.filter(({ names, leaf }) => TARGETS.includes(leaf) && known.includes(squash(names.at(-2) ?? "")));
  const found = [...page.named(known), ...nested].map(({ value }) => value).filter((value) => isFilled(value) && !isStructure(value));
  const lists = page.envelope(["links", "link"]).filter((field) => Array.isArray(field.value) && pathOf(field) !== page.list.join("."));
  for (const one of lists.flatMap(({ value }) => value).filter(isPlain)) {
    if (one.rel === "next" || one.relation === "next") found.push(TARGETS.map((key) => one[key]).find((target) => target !== undefined));
  }
  return found;
}

/** @type {(reader: Reader, way: LinkWay) => Step | undefined} */
function link(reader, { source, slot }) {
  const { page } = reader;
  /**
   * Where a URL is expected, some APIs give a page's number or a token, which goes into `slot`.
   * @type {(value: unknown) => Step | undefined}
   */
  const fromValue = (value) => {
    if (!isFilled(value) || isStructure(value) || value === true || value === "null") return undefined;
    if (typeof value === "string" && /^(https?:\/\/|\/)|\?/.test(value)) return urlStep(reader, value);
    return slot === null ? undefined : { slot, value: argument(value) };
  };
  /** @param {string} name */
  const inHeader = (name) => {
    const target = linkTo(page.headers.get(name), "next");
    if (target !== undefined) return urlStep(reader, target);
    return name.toLowerCase() === "link" ? undefined : fromValue(page.headers.get(name));
  };
  if (source?.header) return inHeader(source.header);
  if (source?.field) return fromValue(at(page.body, source.field));
  return ["link", ...page.names.nextUrlHeaders].map(inHeader).find(Boolean) ?? linksIn(page).map(fromValue).find(Boolean);
}

/** @type {(reader: Reader, way: TokenWay) => Step | undefined} */
function token(reader, { sources, slot, takesStructures }) {
  const { page, slots } = reader;
  /** @type {(source: Source) => [string, unknown]} */
  const read = ({ header, field, named = [] }) => {
    if (header) return [header, page.headers.get(header) ?? undefined];
    if (field) return [field, at(page.body, field)];
    const found = page.named(named).find(({ leaf, value }) => {
      return flagOf(value) === undefined && (!isStructure(value) || (takesStructures && !isEnvelope(page.names, leaf)));
    });
    return [found ? pathOf(found) : "", found?.value];
  };
  // The first source that the answer has is the one, even if it is null.
  const [name = "", found] = sources.map(read).find(([, value]) => value !== undefined) ?? [];
  if (!isFilled(found) || found === true || found === "null") return undefined;
  if (typeof found === "string" && (/^https?:\/\//.test(found) || [..."?&"].some((mark) => found.includes(`${mark}${slot}=`)))) {
    return urlStep(reader, found);
  }
  const value = argument(found);
  // Some APIs answer the last page with the token that they were given.
  const isEcho = slots.values.has(slot) && same(slots.values.get(slot), value) && reader.evidence.more !== true;
  if (isEcho && (reader.items.length === 0 || !/next/i.test(name))) return undefined;
  return isScalar(value) || takesStructures ? { slot, value } : { unknown: true };
}

/**
 * For a way that the API does not hand out: an attempt without its step, unless the list has ended.
 * @type {(reader: Reader, pagesLeft?: boolean) => Omit<Attempt, "step"> | undefined}
 */
function remaining({ plan, evidence, passed, attempt }, pagesLeft) {
  const belowTotal = evidence.total && passed !== undefined ? passed < evidence.total.count : undefined;
  if (evidence.more === true || pagesLeft === true || (belowTotal && evidence.count > 0)) return {};
  const lacksDeclaredLink = Boolean(plan.stop.isDeclared && attempt.step.first);
  const hasEnded = evidence.count === 0 || pagesLeft === false || evidence.hasNullLink || isCountedOut(evidence, passed);
  if (hasEnded || (lacksDeclaredLink && !evidence.looksFull)) return undefined;
  // A short page proves nothing: an API may cap a page by its bytes, or filter it afterwards.
  return { guessed: true, confirms: evidence.isShort || belowTotal === false || lacksDeclaredLink };
}

/**
 * The number of the first page or item. APIs differ, and the first answer often says which it is.
 * @type {(reader: Reader, way: CountedWay) => number | undefined}
 */
export function firstNumber({ plan, page, slots, start }, way) {
  const sent = slots.number(way.slot);
  const others = way.kind === "page" ? page.names.positionFields : [];
  const echoed = page.field([squash(way.slot.split(".").at(-1) ?? "")], numberOf) ?? page.field(others, numberOf);
  const shown = (sent === undefined ? [0, 1] : [0]).find((first) => first === (sent ?? echoed));
  return start ?? (plan.isStated ? (way.start ?? shown) : (shown ?? way.start)) ?? undefined;
}

/** @type {(reader: Reader, way: CountedWay) => Attempt[]} */
function offset(reader, way) {
  const [next] = nextOffset(reader, way);
  if (!next) return [];
  // Where offsets count from 1, the second request overlaps the first by an item, which may be all of it.
  const isUnsure = reader.attempt.step.first && firstNumber(reader, way) === undefined && next.step.value === 1;
  return isUnsure ? [{ ...next, trial: "start" }, { ...next, step: { slot: way.slot, value: 2 } }] : [next];
}

/** @type {(reader: Reader, way: CountedWay) => Attempt[]} */
function nextOffset(reader, way) {
  const { plan, page, slots, evidence } = reader;
  const { slot } = way;
  const current = slots.values.has(slot) ? slots.number(slot) : (firstNumber(reader, way) ?? 0);
  if (current === undefined) return [];
  const told = page.envelope([`next${squash(slot)}`, "nextoffset"]).find(({ value }) => isFilled(value) && !isStructure(value))?.value;
  const next = numberOf(told);
  if (next !== undefined && next > current && !isCountedOut(evidence, next)) return [{ step: { slot, value: next } }];
  if (next === undefined && argument(told) !== undefined) return given({ slot, value: argument(told) });
  // A page that was filtered down to nothing still stood for a page's worth of items.
  const stride = evidence.count || slots.number(plan.stop.size);
  const attempt = remaining(reader);
  return attempt && stride !== undefined ? [{ ...attempt, step: { slot, value: current + stride } }] : [];
}

/** @type {(reader: Reader, way: CountedWay) => Attempt[]} */
function pageNumber(reader, way) {
  const { plan, page, slots } = reader;
  const start = firstNumber(reader, way);
  const sent = slots.number(way.slot);
  const first = start ?? 1;
  const current = sent ?? first;
  const field = page.envelope(page.names.pageCountFields).find(({ value }) => numberOf(value) !== undefined);
  const count = numberOf(field?.value) ?? page.header(page.names.pageCountHeaders, numberOf);
  const attempt = remaining(reader, count === undefined ? undefined : current < (field?.leaf === "lastpage" ? count : count + first - 1));
  if (!attempt) return [];
  const numbered = (/** @type {number} */ value) => ({ ...attempt, step: { slot: way.slot, value } });
  // Going on to 2 would skip a page where they count from 0. And where 0 is page 1 by another name, going on to 1
  // would repeat one.
  const isUnsure = reader.attempt.step.first && (current === 0 || (sent ?? start) === undefined) && !(plan.isStated && way.start !== null);
  return isUnsure ? [{ ...numbered(1), trial: "start" }, numbered(2)] : [numbered(current + 1)];
}

/** @type {(reader: Reader, way: LastItemWay) => Attempt[]} */
function lastItem(reader, { field, after, before }) {
  const { plan, page, items, slots } = reader;
  /** @param {unknown} item */
  const idOf = (item) => {
    const paths = field === null ? [...page.names.idFields, "Id", "ID", "_id"] : [field];
    const id = paths.map((path) => at(item, path)).find((value) => value !== undefined);
    return isStructure(id) ? undefined : argument(id);
  };
  const attempt = remaining(reader);
  const first = idOf(items[0]);
  const last = idOf(items.at(-1));
  if (!attempt || first === undefined || last === undefined) return [];
  /** @type {(slot: string | null | undefined, fromFirst?: boolean) => Attempt[]} */
  const from = (slot, fromFirst = false) => (slot ? [{ ...attempt, step: { slot, value: fromFirst ? first : last }, fromFirst }] : []);
  if (!reader.attempt.step.first) return from(reader.attempt.step.slot, reader.attempt.fromFirst);
  if (plan.isStated) return from(after);
  const sent = [after, before].filter((slot) => slots.values.has(slot ?? ""));
  const isNewestFirst = [first, last].every((id) => /^\d+$/.test(scalar(id))) && BigInt(scalar(first)) > BigInt(scalar(last));
  let order = isNewestFirst ? [from(before), from(after)] : [from(after), from(before), from(before, true)];
  // A bound that the caller set says which way it wants to go.
  if (sent.length === 1) order = [from(sent[0]), from(sent[0], true)];
  const distinct = order.flat().filter(({ step }, index, all) => JSON.stringify(step) !== JSON.stringify(all[index - 1]?.step));
  return distinct.map((one) => ({ ...one, trial: "direction" }));
}
