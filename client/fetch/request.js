// Builds a request from bound arguments. The credential is added later, for each hop.
import { encode, form } from "./body.js";
import { invalid, isPlain, mediaOf } from "./model.js";
import { component, pairs, reserved, segments, serialised, text, verbatim } from "./style.js";

/** @import {Api, Bound, Operation, Outgoing} from "./model.js" */

/** @type {(api: Api, operation: Operation, server: URL, bound: Bound, blobs: Blob[]) => Outgoing} */
export function build(api, operation, server, bound, blobs) {
  const [path, headers] = [new Map(), new Headers()];
  /** @type {string[][]} */
  const [query, cookies] = [[], []];
  for (const [{ name, in: place, greedy, encoding }, value] of bound.parameters) {
    if (place === "path") {
      if (encoding.style === "simple" && typeof value === "string" && value.split(/[/\\]/).includes("..")) {
        throw invalid(`\`${name}\` has a dot segment, which would change the route.`);
      }
      path.set(name, text(name, value, encoding, greedy ? segments : component));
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
  const wanted = headers.get("content-type") ?? new Headers(api.headers).get("content-type") ?? undefined;
  const [mediaType, bytes] = encode(operation, bound.body, blobs, wanted);
  headers.set("content-type", mediaType);
  return { ...request, body: new Blob([bytes]) };
}

/** @type {(server: URL, template: string, values: Map<string, string>, query: string[]) => URL} */
function address(server, template, values, query) {
  /** @param {string} part */
  const fill = (part) => part.replace(/\{[+*]*([^{}=]*?)[+*]*(?:=[^{}]*)?\}/g, (_, name) => values.get(name) ?? "");
  // Specs tell operations on one path apart with a fragment, or with a fixed query.
  const [, path = "", fixed = ""] = /^([^?#]*)\??([^#]*)/.exec(template) ?? [];
  const filled = path.split(/\/(?![^{]*\})/).slice(1).map((segment) => {
    if (fill(segment).split(/[/\\]/).some((part) => /^(\.|%2e){1,2}$/i.test(part) || (part === "" && segment !== ""))) {
      throw invalid(`\`${segment}\` would become \`${fill(segment)}\`, which changes the route.`);
    }
    return `/${fill(segment)}`;
  });
  const url = new URL(server);
  url.pathname = url.pathname.replace(/\/+$/, "") + filled.join("");
  url.search = [url.search.slice(1), fill(fixed), ...query].filter(Boolean).join("&");
  return url;
}
