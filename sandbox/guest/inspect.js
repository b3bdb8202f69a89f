// Values as readable text, in Node's notation but on one line.
import { Blob } from "./web/blob.js";
import { URL, URLSearchParams } from "./web/url.js";
import { stringify } from "./native.js";

const MAX_DEPTH = 6;
const MAX_ITEMS = 100;

/** @param {string} text */
function quote(text) {
  const escaped = stringify(text.length > 2000 ? `${text.slice(0, 2000)}…` : text);
  return text.includes("'") ? escaped : `'${escaped.slice(1, -1).replaceAll('\\"', '"')}'`;
}

/**
 * @param {any} value
 * @param {object[]} [outer]
 * @returns {string}
 */
export function inspect(value, outer = []) {
  if (typeof value === "string") return quote(value);
  if (typeof value === "bigint") return `${value}n`;
  if (typeof value === "function") return `[Function: ${String(value.name) || "anonymous"}]`;
  if (typeof value !== "object" || value === null) return Object.is(value, -0) ? "-0" : String(value);
  if (outer.includes(value)) return "[Circular]";
  if (value instanceof Date) return value.toJSON() ?? "Invalid Date";
  if (value instanceof RegExp || value instanceof URL) return String(value);
  if (value instanceof Promise) return "Promise { … } (await it)";
  const type = Object.getPrototypeOf(value)?.constructor?.name ?? "Object";
  if (outer.length >= MAX_DEPTH) return `[${type}]`;
  const path = [...outer, value];
  /** @param {unknown} inner */
  const show = (inner) => inspect(inner, path);
  /** @param {string} key */
  const field = (key) => `${/^[A-Za-z_$][\w$]*$/.test(key) ? key : quote(key)}: ${show(value[key])}`;
  if (Array.isArray(value)) return list("[", value, value.length, show, "]");
  if (value instanceof Set) return list(`Set(${value.size}) {`, value, value.size, show, "}");
  if (value instanceof Map || value instanceof URLSearchParams) {
    return list(`${type}(${value.size}) {`, value, value.size, ([key, item]) => `${show(key)} => ${show(item)}`, "}");
  }
  if (ArrayBuffer.isView(value) && Symbol.iterator in value) {
    const items = /** @type {Uint8Array} */ (value);
    return list(`${type}(${items.length}) [`, items, items.length, show, "]");
  }
  if (value instanceof Blob) return `${type} { size: ${value.size}, type: ${quote(value.type)} }`;
  if (value instanceof Error) {
    const keys = Object.keys(value).filter((key) => !["name", "message", "stack", "headers"].includes(key));
    return `${value.name}: ${value.message}${keys.length ? list(" {", keys, keys.length, field, "}") : ""}`;
  }
  const keys = Object.keys(value);
  return list(type === "Object" ? "{" : `${type} {`, keys, keys.length, field, "}");
}

/**
 * @param {string} open
 * @param {Iterable<any>} items
 * @param {number} count
 * @param {(item: any) => string} show
 * @param {string} close
 */
function list(open, items, count, show, close) {
  const shown = [];
  let length = 0;
  for (const item of items) {
    if (shown.length === MAX_ITEMS || length > 8000) break;
    shown.push(show(item));
    length += shown[shown.length - 1].length;
  }
  if (shown.length < count) shown.push(`... ${count - shown.length} more items`);
  return shown.length ? `${open} ${shown.join(", ")} ${close}` : open + close;
}
