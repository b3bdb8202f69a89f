// The client of the HTTP API.

import { parseJson } from "./json.js";
import { session, signOut } from "./session.js";

/** @import { Listing } from "./types.js" */
/** @typedef {Record<string, string | number | null | undefined>} Query */

export class ApiError extends Error {
  /** @param {number} status Zero if nothing answered. @param {string} message */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** A template tag that keeps each value inside its own path segment. @param {TemplateStringsArray} parts @param {string[]} values */
export function path(parts, ...values) {
  // A browser resolves these two even when they are percent-encoded.
  if (values.some((value) => value === "." || value === "..")) throw new Error("A name cannot be only dots.");
  return String.raw(parts, ...values.map(encodeURIComponent));
}

/** Leaves out null and undefined but keeps "", which means something in `ifActive`. @param {Query} query */
export function queryString(query) {
  const given = Object.entries(query).flatMap(([name, value]) => (value == null ? [] : [[name, String(value)]]));
  return given.length ? `?${new URLSearchParams(given)}` : "";
}

/** Relative to the console, so that it works under a proxy's prefix. @param {string} route @param {Query} [query] */
export function serverUrl(route, query = {}) {
  return new URL(`..${route}${queryString(query)}`, location.href).href;
}

/**
 * @param {string} method
 * @param {string} route Below `/api`.
 * @param {{query?: Query, body?: object | string, key?: string, signal?: AbortSignal}} [options] A string body is JSON already.
 * @returns {Promise<any>}
 */
export async function request(method, route, { query, body, key, signal } = {}) {
  const response = await fetch(serverUrl(`/api${route}`, query), {
    method,
    signal,
    cache: "no-store",
    headers: { authorization: `Bearer ${key ?? session.key}`, ...(body ? { "content-type": "application/json" } : {}) },
    body: typeof body === "object" ? JSON.stringify(body) : body,
  }).catch(() => {
    throw new ApiError(0, "The server did not answer. Check the connection and try again.");
  });
  if (response.ok) return response.status === 204 ? null : parseJson(await response.text());
  if (response.status === 401 && !key) signOut("That key has expired or was revoked.");
  const answer = await response.json().catch(() => null);
  throw new ApiError(response.status, answer?.error?.message ?? `The server answered ${response.status}.`);
}

/** @param {string} route @param {Query} [query] */
export function get(route, query) {
  return request("GET", route, { query });
}

/** Every item of a list that is known to be short. @param {string} route @returns {Promise<any[]>} */
export async function getAll(route) {
  const items = [];
  for (let cursor = null; ; ) {
    /** @type {Listing<unknown>} */
    const page = await get(route, { limit: 500, cursor });
    items.push(...page.items);
    cursor = page.nextCursor;
    if (!cursor) return items;
  }
}
