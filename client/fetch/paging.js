// Finds the way from one page to the next.
import { parameterNamed, undeclared } from "./bind.js";
import { failure, invalid, isPlain, squash } from "./model.js";
import { argument, Page } from "./page.js";

/** @import {Api, Bound, Operation, Paging, Reply} from "./model.js" */
/**
 * @typedef {{url?: string, name?: string, value?: any, unknown?: boolean}} Step How one page is asked for. The first is `{}`.
 * @typedef {{values: unknown, step: Step, taken: string[], lastItems?: string, itemsSeen: number, start?: number, guessed?: boolean}} Walk
 * @typedef {{operation: Operation, paging: Paging, names: Api["pagingNames"], page: Page, reply: Reply, bound: Bound, walk: Walk}} Place
 */

/** Added to the path of a list, it leads to no items. */
const NOWHERE = "none";

/** @param {unknown} value */
const fingerprint = (value) => JSON.stringify(value, (_, field) => (typeof field === "bigint" ? String(field) : field));

/** @type {(operation: Operation, what: string) => Error} */
const endless = (operation, what) => failure("API_ERROR", `Paging ${operation.name} would never end: the API repeated ${what}.`);

/** @type {(parent: any, path: string[], value: unknown) => unknown} */
const withField = (parent, [key, ...rest], value) =>
  key === undefined ? value : { ...(isPlain(parent) && parent), [key]: withField(parent?.[key], rest, value) };

/**
 * Sets the parameter or body field that selects the walk's page.
 * @type {(operation: Operation, walk: Walk, bound: Bound) => void}
 */
export function selectPage(operation, { step, taken }, bound) {
  if (taken.includes(fingerprint(step))) throw endless(operation, "a cursor or link");
  if (step.unknown) throw failure("API_ERROR", `${operation.name} has more pages, and the way to them is not known. State it with \`paging\` in the manifest.`);
  const { name, value } = step;
  if (name === undefined) return;
  const declared = parameterNamed(operation, name);
  const [head, ...inside] = name.split(".");
  const group = declared ? undefined : parameterNamed(operation, head);
  if (group) {
    const given = bound.parameters.find(([parameter]) => parameter === group)?.[1];
    bound.parameters = [...bound.parameters.filter(([parameter]) => parameter !== group), [group, withField(given, inside, value)]];
  } else if (!declared && operation.body) bound.body = withField(bound.body, name.split("."), value);
  else {
    bound.parameters = bound.parameters.filter(([parameter]) => parameter.name !== name || parameter.in === "path");
    bound.parameters.push([declared ?? undeclared(name, "query"), value]);
  }
}

/**
 * The path of the items in the body, and the walk that leads on from them.
 * @type {(api: Api, operation: Operation, before: Walk, bound: Bound, reply: Reply) => {items: string[], next?: Walk}}
 */
export function readPage({ pagingNames: names }, operation, before, bound, reply) {
  const paging = operation.paging ?? { kind: "nextUrl" };
  const page = new Page(reply.data, paging.items, operation.path, names);
  if (!page.path) throw invalid(`The response of ${operation.name} holds no list to iterate. Await the call instead.`);
  const lastItems = page.items.length > 0 ? fingerprint(page.items) : undefined;
  const repeats = lastItems && lastItems === before.lastItems && /^(offset|page|lastId)$/.test(paging.kind);
  if (repeats) {
    if (paging.kind !== "page" || typeof paging.start === "number" || before.start !== 0 || before.taken.length !== 1) throw endless(operation, "a page");
    // Its page 0 was page 1 by another name, so the walk counts from here.
    before = { ...before, start: 1, itemsSeen: 0, taken: [] };
  }
  const walk = { ...before, lastItems, itemsSeen: before.itemsSeen + page.items.length };
  const place = { operation, paging, names, page, reply, bound, walk };
  const more = page.named(names.more).find((value) => typeof value === "boolean");
  const next = paging.kind === "none" || more === false ? undefined : (wayOn(place, more) ?? (more ? { step: { unknown: true }, guessed: false } : undefined));
  return { items: repeats ? [...page.path, NOWHERE] : page.path, next: next && { ...walk, ...next, start: startOf(place), taken: [...walk.taken, fingerprint(walk.step)] } };
}

/** @type {(parent: any, path: string) => any} */
const dig = (parent, path) => path.split(".").reduce((value, key) => value?.[key], parent);

/**
 * The present value of a parameter or a body field, as a number.
 * @type {(bound: Bound, key?: string) => number | undefined}
 */
function current(bound, key = "") {
  const given = Object.fromEntries(bound.parameters.map(([parameter, value]) => [parameter.name, value]));
  const value = given[key] ?? dig(given, key) ?? dig(bound.body, key);
  return typeof value !== "object" && /^\d+$/.test(value) ? Number(value) : undefined;
}

/**
 * The number of the first page or item. APIs differ, and the first answer often says which it is.
 * @type {(place: Place) => number}
 */
function startOf({ paging, names, page, bound, walk }) {
  const [isPage, given] = [paging.kind === "page", current(bound, paging.param)];
  const echoed = page.number([squash(paging.param?.split(".").at(-1) ?? "")]) ?? (isPage ? page.number(names.position) : undefined);
  const shown = given === undefined ? [0, 1].find((first) => first === echoed) : given === 0 ? 0 : undefined;
  return paging.start ?? walk.start ?? shown ?? Number(isPage);
}

/** @type {(header: string | null, relation: string) => string | undefined} */
function linkTo(header, relation) {
  /** @param {string} parameters */
  const relations = (parameters) => /[;,]\s*rel\s*=\s*["']?([^"';,]*)/i.exec(parameters)?.[1].toLowerCase().split(" ");
  return [...(header ?? "").matchAll(/<([^<>]*)>([^<]*)/g)].find((link) => relations(link[2])?.includes(relation))?.[1].trim();
}

/** @type {(place: Place, more?: boolean) => {step: Step, guessed: boolean} | undefined} */
function wayOn(place, more) {
  const { paging, names, page, reply, bound, walk } = place;
  // An offset that comes back as it was asked for is a count, though the spec calls it text.
  const isCount =
    paging.kind === "cursor" && paging.param === "offset" && /^(?!.*next).*offset$/.test(paging.next ?? "") && page.number(["offset"]) === (current(bound, "offset") ?? 0);
  const leadsOn = isCount ? link(place) : paging.kind === "cursor" ? (cursor(place) ?? link(place)) : (link(place) ?? cursor(place));
  const hasLinks = ["prev", "first", "last"].some((relation) => linkTo(reply.headers.get("link"), relation));
  const saidNoMore = hasLinks || page.named([...names.nextUrl, "nextoffset"]).includes(null);
  const [name, count] = [paging.param, page.items.length];
  const counted = walk.taken.length === 0 || walk.step.name === name;
  if (leadsOn || !counted || !name || count === 0 || (more === undefined && saidNoMore)) return leadsOn && { step: leadsOn, guessed: false };

  /** @type {(fields: string[], headers: string[]) => number} */
  const counter = (fields, headers) => page.number(fields) ?? Number(headers.map((header) => reply.headers.get(header)).find(Boolean) ?? NaN);
  const [start, pages, total] = [startOf(place), counter(names.pageCount, names.pageCountHeaders), counter(names.total, names.totalHeaders)];
  const [position, told] = [current(bound, name) ?? start, page.number(["nextoffset"]) ?? 0];
  let [value, passed] = [/** @type {any} */ (undefined), walk.itemsSeen];
  if (paging.kind === "lastId") value = argument(dig(page.items.at(-1), paging.next ?? "id"));
  if (paging.kind === "page") value = position + 1;
  if (paging.kind === "offset" || isCount) passed = (value = told > position ? told : position + count) - start;
  if (value === undefined || (paging.kind === "page" && value - start >= pages)) return undefined;
  // A first page may be short only because the API caps the size, so that alone ends nothing.
  const short = count < Math.min(Math.floor((walk.itemsSeen - count) / walk.taken.length), current(bound, paging.sizeParam) ?? Infinity);
  if (more === undefined && (total >= count ? passed >= total : short)) return undefined;
  return { step: { name, value }, guessed: more === undefined && Number.isNaN(total) && Number.isNaN(pages) };
}

/** @type {(place: Place) => Step | undefined} */
function link({ paging, names, page, reply }) {
  const linked = linkTo(reply.headers.get("link"), "next");
  if (linked) return { url: new URL(linked, reply.url).href };
  const headers = [...(paging.kind === "link" && paging.header ? [paging.header] : []), ...names.nextUrlHeaders].map((name) => reply.headers.get(name));
  const stated = paging.kind === "nextUrl" && paging.next ? page.at(paging.next) : undefined;
  for (const value of [...headers.map((text) => linkTo(text, "next") ?? text), stated, ...page.nextLinks(names.nextUrl)]) {
    if (typeof value === "string" && /^(https?:\/\/|\/)|\?/.test(value)) return { url: new URL(value, reply.url).href };
    if ((value ?? "") !== "" && paging.param && /^(link|nextUrl)$/.test(paging.kind)) return { name: paging.param, value };
  }
  return undefined;
}

/** @type {(place: Place) => Step | undefined} */
function cursor({ operation, paging, names, page, reply, walk }) {
  /** @type {Partial<Paging>} */
  const stated = paging.kind === "cursor" ? paging : {};
  const name = stated.param ?? names.cursorParams.flatMap((known) => operation.parameters.filter((one) => squash(one.name) === known)).at(0)?.name;
  if (name === undefined) return undefined;
  const found = () => page.scalar(names.cursor) ?? page.scalar([squash(name)]) ?? names.cursorHeaders.map((header) => reply.headers.get(header)).find(Boolean);
  const value = stated.next ? page.at(stated.next) : stated.header ? reply.headers.get(stated.header) : found();
  if (["", 0, "0"].includes(value ?? "")) return undefined;
  if (typeof value === "string" && (/^https?:\/\//.test(value) || [..."?&"].some((mark) => value.includes(`${mark}${name}=`)))) {
    return { url: new URL(value, reply.url).href };
  }
  // Some APIs answer the last page with the cursor that they were given.
  const isEcho = page.items.length === 0 && fingerprint(walk.step) === fingerprint({ name, value }) && !page.named(names.more).includes(true);
  return isEcho ? undefined : { name, value };
}
