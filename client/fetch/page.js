// The envelope of one page: where its items are, and the fields around them.
import { BIGINT_TAG } from "../arguments.js";
import { isPlain, squash } from "./model.js";

/** @typedef {{path: string[], leaf: string, value: any}} Field */

const ENVELOPE_LEVELS = 4;
/** A larger object is a record, not an envelope. */
const ENVELOPE_FIELDS = 20;

/** @type {(value: unknown) => any} */
export function argument(value) {
  if (typeof value === "bigint") return { [BIGINT_TAG]: String(value) };
  return typeof value === "string" || typeof value === "number" ? value : undefined;
}

export class Page {
  /**
   * @param {unknown} body
   * @param {string | undefined} stated Where the spec or the manifest says that the items are.
   * @param {string} route
   * @param {Record<string, string[]>} names
   */
  constructor(body, stated, route, names) {
    /** @type {Field[]} Shallowest first. */
    const fields = [{ path: [], leaf: "", value: body ?? [] }];
    for (const { path, value } of fields) {
      const inner = path.length < ENVELOPE_LEVELS && isPlain(value) ? Object.entries(value) : [];
      if (path.length > 0 && inner.length > ENVELOPE_FIELDS) continue;
      fields.push(...inner.slice(0, 200).map(([name, field]) => ({ path: [...path, name], leaf: squash(name), value: field })));
    }
    const lists = fields.filter(({ value }) => Array.isArray(value));
    const wanted = [...names.items, squash(route.split("/").findLast(Boolean)?.replace(/\.json$/, "") ?? "")];
    /** @param {number} depth */
    const guess = (depth) => {
      const level = lists.filter(({ path, leaf }) => path.length === depth && !names.notItems.includes(leaf));
      return wanted.flatMap((name) => level.filter(({ leaf }) => leaf === name))[0] ?? (level.length === 1 ? level[0] : undefined);
    };
    const list = lists.find(({ path }) => path.join(".") === stated) ?? guess(0) ?? guess(1) ?? guess(2);
    this.fields = fields;
    this.envelope = names.envelope;
    /** Undefined if there is no list. Many APIs leave an empty one out. */
    this.path = list?.path ?? (stated && isPlain(body) ? stated.split(".") : undefined);
    /** @type {any[]} */
    this.items = list?.value ?? [];
  }

  /** @param {string[]} names */
  named(names) {
    return names.flatMap((name) => this.fields.filter(({ leaf }) => leaf === name)).map(({ value }) => value);
  }

  /** @param {string} dotted */
  at(dotted) {
    return argument(this.fields.find(({ path }) => path.join(".") === dotted)?.value);
  }

  /** @param {string[]} names */
  scalar(names) {
    return argument(this.named(names).find((value) => value === null || argument(value) !== undefined));
  }

  /**
   * A number about the pages. Elsewhere, as in `summary.total`, it is about the data.
   * @param {string[]} names
   */
  number(names) {
    const isEnvelope = (/** @type {string} */ name) => this.envelope.some((part) => squash(name).includes(part));
    const aboutPages = (/** @type {string[]} */ parents) => parents.every((name, at) => name === this.path?.[at]) || parents.some(isEnvelope);
    const fields = names.flatMap((name) => this.fields.filter(({ path, leaf }) => leaf === name && aboutPages(path.slice(0, -1))));
    return fields.map(({ value }) => value).filter((value) => typeof value !== "object" && /^\d+$/.test(value)).map(Number).at(0);
  }

  /** @param {string[]} names */
  nextLinks(names) {
    const nested = this.fields.filter(({ path, leaf }) => squash(path.at(-2) ?? "").startsWith("next") && /^(href|url|uri|link)$/.test(leaf));
    return [...this.named(names), ...nested.map(({ value }) => value)].map(argument);
  }
}
