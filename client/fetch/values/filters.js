// Notices a filter that is `undefined`, which leaves it out and so matches everything.
import { parameterNamed } from "../bind.js";
import { clip, squash } from "../model.js";
import { isPagingArgument } from "../paging/slots.js";

/** @import {Names, Operation} from "../model.js" */

/** Objects of a write that choose what it applies to. */
const SELECTORS = ["where", "filter", "filters", "query", "selector", "conditions"];

/**
 * A warning for each of the `absent` arguments that would have narrowed the call.
 * @type {(names: Names, operation: Operation, absent: string[][]) => string[]}
 */
export function undefinedFilters(names, operation, absent) {
  // In what is written, an undefined field is one that is left as it is.
  const narrows = operation.category === "read" || operation.category === "delete" || Boolean(operation.pages.isKnown);
  /** @param {string} name */
  const isOther = (name) =>
    isPagingArgument(names, operation.pages, name) || squash(name).startsWith("pag") || names.presentationParams.includes(squash(name));
  /** @param {string[]} path */
  const isFilter = (path) => {
    const name = path[path.length - 1];
    if (path.slice(0, -1).some((parent) => SELECTORS.includes(squash(parent))) || (narrows && name === "$filter")) return true;
    const isElsewhere = /^\$?(path|headers?|cookies?)$/.test(parameterNamed(operation, path[0])?.in ?? (path[0].startsWith("$") ? path[0] : ""));
    return narrows && !isElsewhere && !name.startsWith("$") && !path.some(isOther);
  };
  return absent.filter(isFilter).slice(0, 5).map((path) => `\`${clip(path.join("."), 80)}\` is undefined, so it was left out and narrows nothing.`);
}
