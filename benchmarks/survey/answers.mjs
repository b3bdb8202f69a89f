// Makes up the pages of an endless list from a spec's own schemas. It shares no code or names with Stator's paging.

const MAX_DEPTH = 4;

/** @type {(spec: any, node: any) => any} */
export function resolve(spec, node) {
  for (let hops = 0; typeof node?.$ref === "string" && hops < 20; hops++) {
    const names = node.$ref.split("/").slice(1).map((/** @type {string} */ name) => decodeURIComponent(name).replaceAll("~1", "/").replaceAll("~0", "~"));
    node = names.reduce((/** @type {any} */ parent, /** @type {string} */ name) => parent?.[name], spec);
  }
  return node ?? {};
}

/**
 * A schema with `allOf` merged, and the first alternative of a union.
 * @type {(spec: any, node: any, depth?: number) => any}
 */
export function flatten(spec, node, depth = 0) {
  const own = resolve(spec, node);
  const parts = depth > 8 ? [] : [...(own.allOf ?? []), ...(own.oneOf ?? own.anyOf ?? []).slice(0, 1)];
  const all = [...parts.map((part) => flatten(spec, part, depth + 1)), own];
  const merged = Object.assign({}, ...all);
  merged.properties = Object.assign({}, ...all.map((part) => part.properties));
  merged.type = [merged.type].flat()[0] ?? (merged.items ? "array" : Object.keys(merged.properties).length > 0 ? "object" : undefined);
  return merged;
}

/**
 * What a field or header of this name holds on a page that is not the last.
 * @type {(name: string, type: string | undefined, page: number, url: URL) => unknown}
 */
export function scalar(name, type, page, url) {
  if (type === "boolean") return /more|next|trunc|success|^ok$/i.test(name);
  if (/error|fault|warn|unreach|status|^code$|^result$/i.test(name)) return null;
  if (/total|count|pages|last|hits/i.test(name) && !/token|url|link|key|id$/i.test(name)) return 1000;
  if (/size|limit|per_?page|max/i.test(name)) return 2;
  if (type === "integer" || type === "number") return /next/i.test(name) ? 2 * page + 2 : null;
  if (/^next$|link|url|uri|href/i.test(name)) return new URL(`?survey=${page + 1}`, url).href;
  return `token-${page}`;
}

/**
 * Every list has two items, which no other page has.
 * @type {(spec: any, node: any, page: number, url: URL, name?: string, depth?: number) => unknown}
 */
export function body(spec, node, page, url, name = "", depth = 0) {
  const schema = flatten(spec, node);
  if (schema.type === "array" || (depth === 0 && schema.type === undefined)) {
    if (/error|warn|unreach/i.test(name)) return [];
    if (/^_?links?$/.test(name)) return [{ rel: "next", href: scalar("next", "string", page, url) }];
    const isText = flatten(spec, schema.items).type === "string";
    return [1, 2].map((at) => (isText ? `item-${2 * page + at}` : { id: 2 * page + at }));
  }
  if (schema.type !== "object") return scalar(name, schema.type, page, url);
  if (depth >= MAX_DEPTH || /error|fault/i.test(name)) return null;
  const fields = Object.entries(schema.properties);
  if (fields.length === 0 && typeof schema.additionalProperties === "object") fields.push(["group", schema.additionalProperties]);
  // An object that the spec leaves open is taken to hold its list under a usual name.
  if (fields.length === 0 && depth === 0) fields.push(["data", { type: "array" }]);
  return Object.fromEntries(fields.slice(0, 60).map(([key, field]) => [key, body(spec, field, page, url, key, depth + 1)]));
}
