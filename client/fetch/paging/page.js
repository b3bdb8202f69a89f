// The envelope of one answer: the fields and headers around its items.
import { toData } from "../../arguments.js";
import { isPlain, squash } from "../model.js";

/** @import {Names} from "../model.js" */
/** @typedef {{names: string[], leaf: string, value: any}} Field One field of the body, outside any list. */

const MAX_LEVELS = 4;
/** A larger object is a record, and not an envelope, unless its name says otherwise. */
const ENVELOPE_FIELDS = 20;
const MAX_FIELDS = 1000;

/** @type {(value: unknown) => boolean} */
export const isStructure = (value) => typeof value === "object" && value !== null;

/**
 * Whether a value says anything: it is not null, false, zero or empty.
 * @type {(value: any) => boolean}
 */
export const isFilled = (value) =>
  isStructure(value) ? Object.keys(value).length > 0 : ![undefined, null, false, 0, -1, "", "0", "-1"].includes(value);

/**
 * A value as an argument, or undefined for one that cannot select a page.
 * @type {(value: unknown) => any}
 */
export const argument = (value) => (value === null || typeof value === "boolean" ? undefined : toData(value, { blobs: [] }));

/** @type {(value: unknown) => number | undefined} */
export const numberOf = (value) => (!isStructure(value) && /^\d+$/.test(String(value)) ? Number(value) : undefined);

/** @type {(value: unknown) => boolean | undefined} */
export const flagOf = (value) => (!isStructure(value) && /^(true|false)$/.test(String(value)) ? String(value) === "true" : undefined);

/** @param {Field} field */
export const pathOf = (field) => field.names.join(".");

/** @type {(name: string, parts: string[]) => boolean} */
const hasPart = (name, parts) => parts.some((part) => name.includes(part));

/**
 * Whether an object of this name is about the pages.
 * @type {(names: Names, name: string) => boolean}
 */
export const isEnvelope = (names, name) => names.envelopes.includes(name) || name.startsWith("page") || hasPart(name, names.envelopeParts);

/**
 * Whether a field or header of this name, when it is filled, seems to lead to another page.
 * @type {(names: Names, name: string) => boolean}
 */
export function leadsOn(names, name) {
  const isNext = name.includes("next") && hasPart(name, names.nextParts);
  const isKnown = names.nextUrlFields.includes(name) || names.cursorFields.includes(name);
  return (isKnown || isNext || hasPart(name, names.tokenParts)) && !hasPart(name, names.elsewhereParts);
}

/**
 * The value at a dotted path. A name may have dots of its own, as `@odata.nextLink` has.
 * @type {(parent: any, path: string) => any}
 */
export function at(parent, path) {
  if (!isPlain(parent)) return undefined;
  if (Object.hasOwn(parent, path)) return parent[path];
  const inner = Object.keys(parent).filter((name) => path.startsWith(`${name}.`));
  return inner.map((name) => at(parent[name], path.slice(name.length + 1))).find((value) => value !== undefined);
}

/**
 * The target of a relation in a `Link` header (RFC 8288).
 * @type {(header: string | null, relation: string) => string | undefined}
 */
export function linkTo(header, relation) {
  /** @param {string} parameters */
  const relations = (parameters) => /[;,]\s*rel\s*=\s*["']?([^"';,]*)/i.exec(parameters)?.[1].toLowerCase().split(" ");
  return [...(header ?? "").matchAll(/<([^<>]*)>([^<]*)/g)].find((link) => relations(link[2])?.includes(relation))?.[1].trim();
}

export class Page {
  /** @type {Field[]} Shallowest first. */
  fields = [];
  /** @type {string[]} The fields that lead to the items, once those are found. */
  list = [];

  /**
   * @param {Names} names
   * @param {any} body
   * @param {Headers} headers
   */
  constructor(names, body, headers) {
    this.names = names;
    this.body = body;
    this.headers = headers;
    if (isPlain(body)) this.#add([], body);
    for (const { names: path, leaf, value } of this.fields) {
      const isInner = path.length < MAX_LEVELS && isPlain(value);
      if (isInner && (Object.keys(value).length <= ENVELOPE_FIELDS || isEnvelope(names, leaf))) this.#add(path, value);
    }
  }

  /**
   * @param {string[]} parents
   * @param {object} members
   */
  #add(parents, members) {
    for (const [name, value] of Object.entries(members).slice(0, MAX_FIELDS - this.fields.length)) {
      this.fields.push({ names: [...parents, name], leaf: squash(name), value });
    }
  }

  /**
   * Whether a field speaks of the pages. Elsewhere, as in `summary.total`, it speaks of the data.
   * @param {Field} field
   */
  isAboutPages(field) {
    const parents = field.names.slice(0, -1);
    return parents.every((name, index) => name === this.list[index]) || parents.some((name) => isEnvelope(this.names, squash(name)));
  }

  /**
   * The fields of these names, in the order of the names. A vague name counts only if it is about the pages.
   * @param {string[]} wanted
   */
  named(wanted) {
    const found = wanted.flatMap((name) => this.fields.filter(({ leaf }) => leaf === name));
    return found.filter((field) => !this.names.vagueFields.includes(field.leaf) || this.isAboutPages(field));
  }

  /**
   * The fields of these names that are about the pages.
   * @param {string[]} wanted
   */
  envelope(wanted) {
    return this.named(wanted).filter((field) => this.isAboutPages(field));
  }

  /**
   * The first of those fields that `read` can read.
   * @template T
   * @param {string[]} wanted
   * @param {(value: unknown) => T | undefined} read
   */
  field(wanted, read) {
    return this.envelope(wanted).map(({ value }) => read(value)).find((value) => value !== undefined);
  }

  /**
   * The first of these headers that `read` can read.
   * @template T
   * @param {string[]} wanted
   * @param {(value: unknown) => T | undefined} read
   */
  header(wanted, read) {
    return wanted.map((name) => read(this.headers.get(name))).find((value) => value !== undefined);
  }
}
