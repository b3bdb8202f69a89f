// The way from the returned value to one of its parts, and the faults that are reported with it.

const MAX_DEPTH = 500;

/** The value cannot be given as JSON. */
export class Unserializable extends Error {}

/** @typedef {{key: string | number, value: any, up?: Trail, depth: number}} Trail */

/**
 * Throws unless the trail ends in an object that JSON can hold there.
 * @param {Trail} trail
 */
export function checkTrail(trail) {
  const value = trail.value;
  if (typeof value !== "object") throw refuse(trail, `is a ${typeof value}`);
  if (trail.depth > MAX_DEPTH) throw refuse(trail, `nests deeper than ${MAX_DEPTH} levels`);
  for (let outer = trail.up; outer; outer = outer.up) {
    if (outer.value === value) throw refuse(trail, "refers back to an object that contains it (a cycle)");
  }
}

/**
 * @param {Trail} trail
 * @param {string} problem
 */
function refuse(trail, problem) {
  const steps = [];
  for (let step = trail; step.up; step = step.up) {
    steps.unshift(typeof step.key === "number" ? `[${step.key}]` : `.${step.key}`);
  }
  const path = steps.length > 12 ? [...steps.slice(0, 6), "…", ...steps.slice(-3)] : steps;
  return new Unserializable(`The returned value cannot be given as JSON: value${path.join("")} ${problem}.`);
}
