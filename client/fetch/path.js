// Fills an operation's path template. No value can change which route it is.
import { invalid } from "./model.js";
import { component, segments, text } from "./style.js";

/** @import {Bound, Parameter, PathRule} from "./model.js" */
/** @typedef {{text: string, isFolder: boolean}} Filling `isFolder`: its last segment is empty, and may be. */

/** @type {(rule: PathRule, value: string) => boolean} */
function keepsSlashes({ slashes }, value) {
  return slashes === "kept" || Boolean(slashes?.keptUnder.includes(value.replace(/^\/+/, "").split("/")[0]));
}

/**
 * Azure's ids begin with the slash that the template has too.
 * @param {Bound} bound
 */
export function dropLeadingSlashes({ parameters }) {
  for (const entry of parameters) {
    const [{ path: rule }, value] = entry;
    if (rule?.isRooted && typeof value === "string" && keepsSlashes(rule, value)) entry[1] = value.replace(/^\//, "");
  }
}

/** @type {(parameter: Parameter, value: unknown) => Filling} */
export function filling({ name, encoding, path: rule = {} }, value) {
  const given = typeof value === "string" ? value : "";
  if (encoding.style === "simple" && given.split(/[/\\]/).includes("..")) {
    throw invalid(`\`${name}\` has a dot segment, which would change the route.`);
  }
  // An OData string doubles each quote. One that is doubled already stays so.
  const quoted = rule.isQuoted && given ? given.replace(/''?/g, "''") : value;
  const filled = text(name, quoted, encoding, keepsSlashes(rule, given) ? segments : component);
  return { text: filled, isFolder: Boolean(filled === "" ? rule.mayBeEmpty : rule.mayBeFolder && filled.endsWith("/")) };
}

/** @type {(server: URL, template: string, fillings: Map<string, Filling>, query: string[]) => URL} */
export function address(server, template, fillings, query) {
  /** @param {string} part */
  const fill = (part) => part.replace(/\{[+*]*([^{}=]*?)[+*]*(?:=[^{}]*)?\}/g, (_, name) => fillings.get(name)?.text ?? "");
  // Specs tell operations on one path apart with a fragment, or with a fixed query.
  const [, path = "", fixed = ""] = /^([^?#]*)\??([^#]*)/.exec(template) ?? [];
  const filled = path.split(/\/(?![^{]*\})/).slice(1).map((segment, at, all) => {
    const parts = fill(segment).split(/[/\\]/);
    if (at === all.length - 1 && [...fillings.values()].some((one) => one.isFolder)) parts.pop();
    if (parts.some((part) => /^(\.|%2e){1,2}$/i.test(part) || (part === "" && segment !== ""))) {
      throw invalid(`\`${segment}\` would become \`${fill(segment)}\`, which changes the route.`);
    }
    return `/${fill(segment)}`;
  });
  const url = new URL(server);
  url.pathname = url.pathname.replace(/\/+$/, "") + filled.join("");
  url.search = [url.search.slice(1), fill(fixed), ...query].filter(Boolean).join("&");
  return url;
}
