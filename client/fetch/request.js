// Builds a request from bound arguments. The credential is added later, for each hop.
import { encode, form } from "./body.js";
import { invalid, isPlain, mediaOf } from "./model.js";
import { address, filling } from "./path.js";
import { component, pairs, reserved, serialised, text, verbatim } from "./style.js";

/** @import {Api, Bound, Operation, Outgoing} from "./model.js" */

/** @type {(api: Api, operation: Operation, server: URL, bound: Bound, blobs: Blob[], format: import("./body.js").Format) => Outgoing} */
export function build(api, operation, server, bound, blobs, format) {
  const [path, headers] = [new Map(), new Headers()];
  /** @type {string[][]} */
  const [query, cookies] = [[], []];
  for (const [parameter, value] of bound.parameters) {
    const { name, in: place, encoding } = parameter;
    if (place === "path") {
      path.set(name, filling(parameter, value));
    } else if (place === "query") {
      query.push(...pairs(name, value, encoding, encoding.allowReserved ? reserved : component).map((pair) => pair.join("=")));
    } else if (place === "querystring") {
      const isForm = isPlain(value) && (!encoding.mediaType || mediaOf(encoding.mediaType) === "form");
      query.push(isForm ? form(value) : component(serialised(value, encoding.mediaType ?? "")));
    } else if (place === "header") {
      const line = text("", value, encoding, verbatim);
      if (/[^\t -~\P{ASCII}]/u.test(line) || !/^[\w!#$%&'*+.^`|~-]+$/.test(name)) throw invalid(`\`${name}\` cannot be sent as a header.`);
      // A header is bytes, which fetch takes one to a character.
      headers.set(name, String.fromCharCode(...new TextEncoder().encode(line)));
    } else {
      for (const [key, one] of pairs(name, value, encoding, encoding.style === "cookie" ? verbatim : component)) {
        if (key.includes("=") || /[;\p{Cc}]/u.test(key + one)) throw invalid(`\`${name}\` has a character that a cookie cannot hold.`);
        cookies.push(`${key}=${one}`);
      }
    }
  }
  if (cookies.length > 0) headers.set("cookie", cookies.join("; "));
  if (!headers.has("accept")) headers.set("accept", operation.accept);
  const request = { method: operation.method, url: address(server, operation.path, path, query), headers, trusted: true };
  if (!("body" in bound)) return request;
  const [mediaType, bytes] = encode(api, operation, bound, blobs, format);
  headers.set("content-type", mediaType);
  return { ...request, body: new Blob([bytes]) };
}
