// What engine.c provides. It is taken off the global object, so that scripts cannot reach it.

/**
 * @typedef {object} Native
 * @property {(name: string, a?: string | Uint8Array, b?: string | Uint8Array) => any} ask Asks the host, at once.
 * @property {() => () => Promise<unknown>} compile Compiles the script to a function.
 * @property {() => boolean} wait Blocks until the last call is answered, and says whether it was refused.
 * @property {() => number} random
 * @property {Record<string, Function>} hooks Functions that engine.c calls.
 */

/** @type {Native} */
export const { ask, compile, random, wait, hooks } = Reflect.get(globalThis, "native");
Reflect.deleteProperty(globalThis, "native");

// Kept from before a script can replace them.
export const { stringify, parse } = JSON;
export const { now: dateNow } = Date;

/**
 * Milliseconds since the run began, not counting a wait for approval.
 * @type {() => number}
 */
export const now = () => ask("elapsed");

/**
 * Adds members the way built-in ones are: replaceable, and not enumerable.
 * @param {object} target
 * @param {Record<string, unknown>} members
 */
export function install(target, members) {
  for (const [name, value] of Object.entries(members)) {
    Object.defineProperty(target, name, { value, writable: true, configurable: true });
  }
}
