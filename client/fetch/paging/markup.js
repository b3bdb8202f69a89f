// Notices that an XML answer is only the first page of a list. XML is not walked.
import { squash } from "../model.js";
import { leadsOn } from "./page.js";

/**
 * @param {unknown} body
 * @returns {body is string}
 */
export const isMarkup = (body) => typeof body === "string" && body.trimStart().startsWith("<");

/**
 * Whether it says that more follow. A token without `next` in its name may only repeat the one that was sent.
 * @type {(names: import("../model.js").Names, xml: string) => boolean}
 */
export function hasMore(names, xml) {
  return [...xml.matchAll(/<(?:[\w.-]+:)?([\w.-]+)(?:\s[^<>]*)?>\s*([^<\s][^<]*)/g)].some(([, tag, text]) => {
    const name = squash(tag);
    return (text.trim() === "true" && names.moreFields.includes(name)) || (name.startsWith("next") && leadsOn(names, name));
  });
}
