// Takes the items out of a page, by the path that the transport has found.

/** @type {(value: any, path: (string | null)[]) => any} */
const dig = (value, path) => path.reduce((parent, name) => (name === null ? parent : parent?.[name]), value);

/**
 * @param {any} body
 * @param {(string | null)[]} path Null stands for every value of a map, or element of a list.
 * @returns {unknown[]}
 */
export function itemsOf(body, path) {
  const wildcard = path.indexOf(null);
  if (wildcard < 0) return dig(body, path) ?? [];
  const groups = Object.values(dig(body, path.slice(0, wildcard)) ?? {});
  return groups.flatMap((group) => dig(group, path.slice(wildcard + 1)) ?? []);
}
