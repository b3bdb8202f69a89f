// How figures are written.

/** @typedef {[figure: string, value: string, target?: string]} Row */
/** @typedef {(bench: import("./bench.mjs").Bench) => AsyncGenerator<Row>} Measurement */

const digits = new Intl.NumberFormat("en-US", { maximumSignificantDigits: 3 });

/** @param {number} n */
export const count = (n) => n.toLocaleString("en-US");

/** @param {number} n */
export const ms = (n) => `${digits.format(n)} ms`;

/** @param {number} millis */
export const micros = (millis) => `${digits.format(millis * 1000)} µs`;

/** @param {number} bytes */
export const mib = (bytes) => `${digits.format(bytes / 2 ** 20)} MiB`;

/** @param {number} n */
export const perSecond = (n) => `${digits.format(n)}/s`;

/** @param {number} ratio */
export const times = (ratio) => `${ratio.toFixed(2)}×`;

/** @param {number} share */
export const percent = (share) => `${(share * 100).toFixed(1)}%`;
