// Finds the way from one page to the next.
import { parameterNamed, undeclared } from "./bind.js";
import { failure, invalid, isPlain, squash } from "./model.js";
import { argument, Page } from "./page.js";

/** @import {Api, Bound, Operation, Paging, Reply} from "./model.js" */
/**
 * @typedef {{url?: string, name?: string, value?: any}} Step How one page is asked for. The first is `{}`.
 * @typedef {{values: unknown, step: Step, taken: string[], lastItems?: string, itemsSeen: number}} Walk
 * @typedef {{operation: Operation, paging: Paging, names: Api["pagingNames"], page: Page, reply: Reply, bound: Bound, walk: Walk}} Place
 */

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
  const { name, value } = step;
  if (name === undefined) return;
  const declared = parameterNamed(operation, name);
  if (!declared && operation.body) bound.body = withField(bound.body, name.split("."), value);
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
  if (lastItems && lastItems === before.lastItems && /^(offset|page|lastId)$/.test(paging.kind)) throw endless(operation, "a page");
  const walk = { ...before, lastItems, itemsSeen: before.itemsSeen + page.items.length };
  const step = nextStep({ operation, paging, names, page, reply, bound, walk });
  return { items: page.path, next: step && { ...walk, step, taken: [...walk.taken, fingerprint(walk.step)] } };
}

/** @type {(header: string | null, relation: string) => string | undefined} */
function linkTo(header, relation) {
  /** @param {string} parameters */
  const relations = (parameters) => /[;,]\s*rel\s*=\s*["']?([^"';,]*)/i.exec(parameters)?.[1].toLowerCase().split(" ");
  return [...(header ?? "").matchAll(/<([^<>]*)>([^<]*)/g)].find((link) => relations(link[2])?.includes(relation))?.[1].trim();
}

/** @type {(place: Place) => Step | undefined} */
function nextStep(place) {
  const { paging, names, page, reply, bound, walk } = place;
  const more = page.named(names.more).find((value) => typeof value === "boolean");
  if (paging.kind === "none" || more === false) return undefined;
  const leadsOn = paging.kind === "cursor" ? (cursor(place) ?? link(place)) : (link(place) ?? cursor(place));
  const saidNoMore = ["prev", "first", "last"].some((relation) => linkTo(reply.headers.get("link"), relation)) || page.named(names.nextUrl).includes(null);
  const [name, count] = [paging.param, page.items.length];
  const counted = walk.taken.length === 0 || walk.step.name === name;
  if (leadsOn || !counted || !name || count === 0 || (more === undefined && saidNoMore)) return leadsOn;

  /** @type {(parent: any, path: string) => any} */
  const dig = (parent, path) => path.split(".").reduce((value, key) => value?.[key], parent);
  /** @type {(key?: string) => number | undefined} */
  const current = (key = "") => {
    const value = bound.parameters.find(([parameter]) => parameter.name === key)?.[1] ?? dig(bound.body, key);
    return typeof value !== "object" && /^\d+$/.test(value) ? Number(value) : undefined;
  };
  const start = paging.start ?? Number(paging.kind === "page");
  let [value, passed] = [/** @type {any} */ (undefined), walk.itemsSeen];
  if (paging.kind === "lastId") value = argument(dig(page.items.at(-1), paging.next ?? "id"));
  if (paging.kind === "page") value = (current(name) ?? start) + 1;
  if (paging.kind === "offset") passed = (value = (current(name) ?? start) + count) - start;
  if (value === undefined || (paging.kind === "page" && value - start >= (page.number(names.pageCount) ?? Infinity))) return undefined;
  const total = page.number(names.total) ?? Number(reply.headers.get("x-total-count") ?? NaN);
  // A first page may be short only because the API caps the size, so that alone ends nothing.
  const short = count < Math.min(Math.floor((walk.itemsSeen - count) / walk.taken.length), current(paging.sizeParam) ?? Infinity);
  return more === undefined && (total >= count ? passed >= total : short) ? undefined : { name, value };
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
  if ((value ?? "") === "") return undefined;
  if (typeof value === "string" && /^https?:\/\//.test(value)) return { url: value };
  // Some APIs answer the last page with the cursor that they were given.
  const isEcho = page.items.length === 0 && fingerprint(walk.step) === fingerprint({ name, value }) && !page.named(names.more).includes(true);
  return isEcho ? undefined : { name, value };
}
