// Remembers decimals that have more digits than a JavaScript number, so that one which the caller only passes on
// goes out as it came in.

const MAX_REMEMBERED = 50_000;
/** A number with this many digits of its own is not one that a caller would write by chance. */
const TELLING_DIGITS = 15;
/** A string, perhaps with the colon that makes it a name, or a number. */
const TOKEN = /"((?:[^"\\]+|\\.)*)"?(\s*:\s*)?|-?\d[\d.eE+-]*/g;

/**
 * The digits of a number, without its sign, point, exponent, and the zeros at either end.
 * @param {string} number
 */
export const significant = (number) => number.split(/e/i)[0].replace(/[-.]/g, "").replace(/^0+|0+$/g, "");

/** @param {number} number */
const isTelling = (number) => significant(String(number)).length >= TELLING_DIGITS;

export class Decimals {
  /** @type {Map<number, [key: string, digits: string][]>} */
  #seen = new Map();

  /** @param {string} json */
  read(json) {
    if (!/[\d.]{17}/.test(json)) return;
    let key = "";
    let keyEnd = -1;
    for (const { 0: token, 1: name, 2: colon, index } of json.matchAll(TOKEN)) {
      if (colon) {
        key = name;
        keyEnd = index + token.length;
      } else if (name === undefined && token.length > 16 && token.length <= 100 && token.includes(".")) {
        this.#note(index === keyEnd ? key : "", token);
      }
    }
  }

  /**
   * @param {string} key
   * @param {string} digits
   */
  #note(key, digits) {
    const number = Number(digits);
    const own = significant(digits);
    if (!Number.isFinite(number) || own === significant(String(number))) return;
    // 0.10000000000000001 is only 0.1, printed by a program that gives every double 17 digits.
    if (!isTelling(number) && own === significant(number.toExponential(own.length - 1))) return;
    const known = this.#seen.get(number) ?? [];
    if (known.length < 8 && !known.some((entry) => entry[0] === key && entry[1] === digits)) known.push([key, digits]);
    // A client can live for long, so the oldest make room.
    this.#seen.delete(number);
    this.#seen.set(number, known);
    if (this.#seen.size > MAX_REMEMBERED) this.#seen.delete(this.#seen.keys().next().value ?? NaN);
  }

  /**
   * The digits that `number` was read from, if it was, or null if they cannot be told.
   * @param {string} key The name that it now has.
   * @param {number} number
   * @returns {string | null | undefined}
   */
  original(key, number) {
    const known = this.#seen.get(number);
    if (!known) return undefined;
    const named = known.filter(([own]) => own === key);
    if (!isTelling(number)) return named.length > 0 ? null : undefined;
    const candidates = new Set((named.length > 0 ? named : known).map(([, digits]) => digits));
    return candidates.size === 1 ? [...candidates][0] : null;
  }
}
