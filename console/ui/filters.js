// Drop-downs whose values live in the address.

import { setQuery } from "../address.js";
import { getAll } from "../api.js";
import { field, select } from "./form.js";

/** @import { Source } from "../types.js" */

/**
 * @param {string} label @param {string} name The query parameter.
 * @param {import("./form.js").Choice[]} choices @param {string} [chosen]
 * @param {import("../api.js").Query} [resets] Filters that depend on this one.
 */
export function filter(label, name, choices, chosen, resets = {}) {
  const control = select(choices, chosen);
  control.id = `filter-${name}`;
  control.addEventListener("change", () => setQuery({ ...resets, [name]: control.value || null }));
  return field(label, control);
}

/** @returns {Promise<Source[]>} */
export async function allSources() {
  return (await getAll("/sources")).sort((a, b) => a.slug.localeCompare(b.slug));
}

/** The source and environment filters of a list. @param {import("../routes.js").Visit["query"]} query */
export async function placeFilters({ source, environment }) {
  const sources = await allSources();
  const chosen = sources.filter(({ slug }) => !source || slug === source);
  const names = new Set(chosen.flatMap(({ environments }) => environments.map(({ name }) => name)));
  return [
    filter("Source", "source", [["", "All"], ...sources.map(({ slug }) => slug)], source, { environment: null }),
    filter("Environment", "environment", [["", "All"], ...[...names].sort()], environment),
  ];
}

/** Production, unless the source has only other environments. @param {Source} source */
export function defaultEnvironment({ environments }) {
  return (environments.find(({ name }) => name === "production") ?? environments[0])?.name ?? "production";
}
