// Tables, whole or a page at a time.

import { get } from "../api.js";
import { NONE, messageOf } from "../format.js";
import { toast } from "./dialog.js";
import { h } from "./dom.js";
import { button } from "./form.js";

/** @import { Child } from "./dom.js" */
/** @import { Listing } from "../types.js" */

/**
 * `kind` is `wide` for the column that takes the spare room, and `end` for numbers and buttons.
 * @template T
 * @typedef {{title: string, cell: (item: T) => Child, kind?: "wide" | "end"}} Column
 */

/** @template T @param {Column<T>[]} columns @param {T[]} items */
function rows(columns, items) {
  return items.map((item) => h("tr", {}, columns.map(({ cell, kind }) => h("td", { class: kind }, cell(item) ?? NONE))));
}

/** @template T @param {Column<T>[]} columns @param {T[]} items */
export function table(columns, items) {
  const head = h("tr", {}, columns.map(({ title, kind }) => h("th", { scope: "col", class: kind }, title)));
  return h("div", { class: "scroll" }, h("table", {}, h("thead", {}, head), h("tbody", {}, rows(columns, items))));
}

/**
 * A table of one of the API's lists, with a button for the next page.
 * @template T
 * @param {string} route @param {import("../api.js").Query} query @param {Column<T>[]} columns @param {Child} whenEmpty
 * @param {Listing<T>} [first] The first page, if the caller has it already.
 */
export async function pagedTable(route, query, columns, whenEmpty, first) {
  /** @type {Listing<T>} */
  let page = first ?? (await get(route, query));
  if (!page.items.length && !page.nextCursor) return whenEmpty;
  const element = table(columns, page.items);
  const more = h("footer", {}, button("Show more", showMore, "small"));
  async function showMore() {
    if (more.ariaBusy) return;
    more.ariaBusy = "true";
    try {
      page = await get(route, { ...query, cursor: page.nextCursor });
      const added = rows(columns, page.items);
      element.querySelector("tbody")?.append(...added);
      added[0]?.querySelector("a")?.focus();
      if (!page.nextCursor) more.remove();
    } catch (error) {
      toast(messageOf(error));
    } finally {
      more.ariaBusy = null;
    }
  }
  return [element, page.nextCursor && more];
}
