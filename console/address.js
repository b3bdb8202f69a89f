// The address after `#`, which holds the page and its filters so that any view can be linked to.

import { queryString } from "./api.js";

/** @import { Query } from "./api.js" */

/** @param {string} route @param {Query} [query] */
export const href = (route, query = {}) => `#${route}${queryString(query)}`;

export function current() {
  const [route, ...rest] = location.hash.slice(1).split("?");
  const given = [...new URLSearchParams(rest.join("?"))].filter(([, value]) => value);
  return { route: route || "/", query: Object.fromEntries(given) };
}

/** Changes some filters of the page. @param {Query} changes */
export function setQuery(changes) {
  const { route, query } = current();
  location.hash = href(route, { ...query, ...changes });
}

/** Draws the page again from fresh data. */
export function refresh() {
  dispatchEvent(new HashChangeEvent("hashchange"));
}
