// JSON that is shown as it was sent, since people approve calls by reading it.

/** Characters that draw nothing, or reorder the text around them. The line feed is the layout's own. */
const UNSEEN = /(?!\n)[\p{Cc}\p{Cf}\p{Zl}\p{Zp}\p{Default_Ignorable_Code_Point}]/gu;

/** @param {string} _key @param {unknown} value @param {{source?: string}} [context] */
function keepDigits(_key, value, context) {
  const rounded = typeof value === "number" && Math.abs(value) > Number.MAX_SAFE_INTEGER;
  return rounded && context?.source ? /** @type {any} */ (JSON).rawJSON(context.source) : value;
}

/** An integer beyond 2^53 keeps its digits, for `showJson`. @param {string} text */
export const parseJson = (text) => JSON.parse(text, keepDigits);

/** @param {string} character */
const escape = (character) => character.split("").map((unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`).join("");

/** @param {unknown} value */
export const showJson = (value, indent = 2) => JSON.stringify(value ?? null, null, indent).replace(UNSEEN, escape);
