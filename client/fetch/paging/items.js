// Finds the items of a page, and tells one item from another.
import { itemsOf } from "../../items.js";
import { isPlain, own, printed, squash } from "../model.js";
import { isEnvelope, isFilled, isStructure, leadsOn, numberOf, pathOf } from "./page.js";

/** @import {ItemPath, Items, Names} from "../model.js" */
/** @import {Field, Page} from "./page.js" */
/**
 * Each text follows the operation's name in a sentence.
 * @typedef {{path: ItemPath, items: any[], doubt?: string}} List
 * @typedef {{missing: true, why?: string}} Missing
 */

const MAX_DEPTH = 3;
const UNNAMED = 1000;

/** @param {ItemPath} path */
const dotted = (path) => path.map((name) => name ?? "*").join(".");

/** @type {(names: Names, name: string) => boolean} */
const isSideList = (names, name) => names.sideLists.some((side) => squash(name).endsWith(side));

/** @type {(value: any, path: ItemPath) => "items" | "null" | "absent" | "other"} */
function follow(value, [name, ...rest]) {
  if (value === null) return "null";
  if (name === undefined) return Array.isArray(value) ? "items" : "other";
  if (name === null) return "items";
  if (!isPlain(value)) return "other";
  return Object.hasOwn(value, name) ? follow(value[name], rest) : "absent";
}

/**
 * Lower for a better candidate, and Infinity for one that cannot be the items.
 * @type {(names: Names, field: Field, nouns: string[]) => number}
 */
function rank(names, { names: path, leaf, value }, nouns) {
  const parents = path.slice(0, -1);
  const depth = parents.length * 10 * UNNAMED;
  if (parents.some((parent) => isSideList(names, parent))) return Infinity;
  const place = [...names.itemFields, ...nouns].indexOf(leaf);
  if (place >= 0) return depth + place;
  if (isSideList(names, leaf) || parents.some((parent) => isEnvelope(names, squash(parent)))) return Infinity;
  const holdsScalars = value.length > 0 && !isStructure(value[0]);
  // Beside another list of objects, `messages` is what the server has to say.
  return (holdsScalars ? 100 * UNNAMED : 0) + depth + UNNAMED + Number(leaf === "messages");
}

/**
 * The list that the answer itself shows, among its `fields`.
 * @type {(names: Names, fields: Field[], plan: Items) => List | Missing}
 */
function choose(names, fields, plan) {
  const lists = fields.filter((field) => field.names.length <= MAX_DEPTH && Array.isArray(field.value));
  const ranks = lists.map((field) => rank(names, field, plan.nouns));
  const tied = lists.filter((_, at) => ranks[at] < Infinity && ranks[at] === Math.min(...ranks));
  if (tied.length === 0) return { missing: true };
  const shown = tied.slice(0, 5).map((field) => `\`${pathOf(field)}\``).join(", ");
  if (tied.length > 1) return { missing: true, why: `answered with several lists (${shown}) that could be the items` };
  const doubt = plan.isAmbiguous ? `has several lists in its spec, and ${shown} was taken for the items` : undefined;
  return { path: tied[0].names, items: tied[0].value, doubt };
}

/**
 * Whether a field is one that any page may have, and so says nothing of where the items went.
 * @type {(names: Names, field: Field) => boolean}
 */
export function isUsual(names, { leaf, value }) {
  const isTextOrStructure = isStructure(value) || (typeof value === "string" && numberOf(value) === undefined);
  const usual = [...names.successFields, ...names.statusFields, "kind", "etag", "object", "requestid"];
  return !isTextOrStructure || !isFilled(value) || isEnvelope(names, leaf) || leadsOn(names, leaf) || isSideList(names, leaf) || usual.includes(leaf);
}

/**
 * Many APIs leave an empty list out. That is believed unless the answer has something else in its place.
 * @type {(page: Page, plan: Items, path: ItemPath) => List | Missing}
 */
function withoutList({ names, fields }, plan, path) {
  const strange = fields.filter(({ names: [top] }) => !plan.declared.includes(top) && !(path.length > 1 && path[0] === top));
  const chosen = plan.isStated ? undefined : choose(names, strange, plan);
  // The spec is wrong about the list's name.
  if (chosen && (!("missing" in chosen) || chosen.why)) return chosen;
  const other = strange.find((field) => field.names.length === 1 && !isUsual(names, field));
  const doubt = other && `answered with \`${pathOf(other)}\` and without \`${dotted(path)}\`, which was taken as empty`;
  return { path, items: [], doubt };
}

/**
 * `earlier` is where the pages before had their items.
 * @type {(page: Page, plan: Items, earlier?: ItemPath) => List | Missing}
 */
export function findItems(page, plan, earlier) {
  const { body, names } = page;
  if (body === null) return { path: [], items: [] };
  const paths = earlier ? [earlier] : plan.paths;
  const found = paths.map((path) => follow(body, path));
  const path = paths.find((_, at) => found[at] === "items" || found[at] === "null");
  if (path) return { path, items: itemsOf(body, path) };
  if (paths.length > 0 && (!found.includes("other") || printed(body) === "{}")) return withoutList(page, plan, paths[0]);
  if (plan.isStated) return { missing: true, why: `answered with no list at \`${dotted(paths[0])}\`, where the manifest has the items` };
  if (Array.isArray(body)) return { path: [], items: body };
  const chosen = choose(names, page.fields, plan);
  return "missing" in chosen && !chosen.why && page.field(names.totalFields, numberOf) === 0 ? { path: [], items: [] } : chosen;
}

/**
 * Text for each item that is the same whenever that item comes again. An id survives a change to its item. Where ids
 * are missing or shared, the whole item serves.
 * @param {any[]} items
 */
export function keysOf(items) {
  /** @param {any} item */
  const byId = (item) => {
    const id = isPlain(item) ? (item.id ?? item.Id ?? item.ID ?? item._id ?? undefined) : undefined;
    return id === undefined ? "" : printed([id, own(item, "type")]);
  };
  const ids = items.map(byId);
  return ids.includes("") || new Set(ids).size < ids.length ? items.map(printed) : ids;
}
