// Numbers and times as text.

const whole = new Intl.NumberFormat("en");
const short = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const relative = new Intl.RelativeTimeFormat("en");
/** @type {[Intl.RelativeTimeFormatUnit, number][]} */
const UNITS = [["year", 31_536e6], ["month", 2592e6], ["day", 864e5], ["hour", 36e5], ["minute", 6e4]];

export const NONE = "–";

/** @param {number} value */
export const number = (value) => whole.format(value);

/** @param {number} value @param {string} noun */
export const count = (value, noun) => `${number(value)} ${noun}${value === 1 ? "" : "s"}`;

/** @param {number} part @param {number} total */
export const percent = (part, total) => (total ? `${short.format((100 * part) / total)}%` : NONE);

/** @param {number | null} ms */
export function duration(ms) {
  if (ms === null) return NONE;
  return ms < 1000 ? `${short.format(Math.round(ms * 10) / 10)} ms` : `${short.format(ms / 1000)} s`;
}

/** @param {number} size */
export function bytes(size) {
  if (size < 1024) return `${size} B`;
  return size < 1 << 20 ? `${short.format(size / 1024)} KiB` : `${short.format(size / (1 << 20))} MiB`;
}

/** @param {string} at */
export const moment = (at) => new Date(at).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "long" });

/** @param {string} at */
export function fromNow(at) {
  const ms = Date.parse(at) - Date.now();
  const unit = UNITS.find(([, size]) => Math.abs(ms) >= size);
  return unit ? relative.format(Math.round(ms / unit[1]), unit[0]) : "just now";
}

/** @param {string} id */
export const shortId = (id) => id.slice(0, 12);

/** @param {unknown} error */
export const messageOf = (error) => (error instanceof Error ? error.message : String(error));
