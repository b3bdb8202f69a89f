// Timers live in the guest, under its memory limit. The host only learns when the next is due.
import { now } from "./native.js";

/** @typedef {{id: number, due: number, every?: number, callback: Function, values: unknown[]}} Timer */

/** @type {Timer[]} Latest first. */
const queue = [];
let lastId = 0;

/** @param {Timer} timer */
function enqueue(timer) {
  let [low, high] = [0, queue.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (queue[middle].due > timer.due) low = middle + 1;
    else high = middle;
  }
  queue.splice(low, 0, timer);
  return timer.id;
}

/**
 * Timers set in one turn count from one moment, so their order never depends on how fast it ran.
 * @type {number | undefined}
 */
let turnBegan;

/**
 * @param {unknown} callback
 * @param {number} delay
 * @param {unknown[]} values
 * @param {boolean} repeats
 */
function schedule(callback, delay, values, repeats) {
  if (typeof callback !== "function") throw new TypeError('The "callback" argument must be a function');
  turnBegan ??= now();
  return enqueue({ id: ++lastId, due: turnBegan + delay, every: repeats ? delay : undefined, callback, values });
}

/** @param {unknown} delay */
const milliseconds = (delay) => (Number(delay) >= 1 && Number(delay) < 2 ** 31 ? Math.ceil(Number(delay)) : 1);

/** @param {unknown} id */
function clear(id) {
  const at = queue.findIndex((timer) => timer.id === Number(id));
  if (at >= 0) queue.splice(at, 1);
}

/** @typedef {(callback: unknown, delay?: unknown, ...values: unknown[]) => number} Setter */

export const timers = {
  /** @type {Setter} */
  setTimeout: (callback, delay, ...values) => schedule(callback, milliseconds(delay), values, false),
  /** @type {Setter} */
  setInterval: (callback, delay, ...values) => schedule(callback, milliseconds(delay), values, true),
  /** @type {(callback: unknown, ...values: unknown[]) => number} */
  setImmediate: (callback, ...values) => schedule(callback, 0, values, false),
  clearTimeout: clear,
  clearInterval: clear,
  clearImmediate: clear,
};

/** Ends a turn. Gives the milliseconds until the next timer, or -1. */
export function nextTimer() {
  turnBegan = undefined;
  return queue.length === 0 ? -1 : Math.max(0, queue[queue.length - 1].due - now());
}

/** @param {number} within */
export function pendingTimeouts(within) {
  return queue.length === 0 ? 0 : queue.filter((timer) => timer.every === undefined && timer.due < now() + within).length;
}

export function fireTimer() {
  const timer = queue.pop();
  if (!timer) return;
  if (timer.every !== undefined) enqueue({ ...timer, due: now() + timer.every });
  timer.callback(...timer.values);
}
