// Reads an answer in XML into the values that its schema describes. No DTD is read, and no entity is defined by one.

/** @import {Form, Xml} from "./fetch/model.js" */
/**
 * @typedef {{form: Form, named: Record<string, Form>}} XmlForm
 * @typedef {{name: string, attributes: Map<string, string>, children: Element[], text: string}} Element
 */

const MAX_DEPTH = 200;
const ENTITIES = new Map(Object.entries({ amp: "&", lt: "<", gt: ">", quot: '"', apos: "'" }));
const TAG = /<([^\s<>/]+)((?:\s+[^\s<>=/]+\s*=\s*(?:"[^"]*"|'[^']*'))*)\s*(\/?)>/y;
const ATTRIBUTE = /([^\s=]+)\s*=\s*(?:"([^"]*)"|'([^']*)')/g;
/** What begins markup that is not a tag, and what ends it. */
const SECTIONS = [["<!--", "-->"], ["<![CDATA[", "]]>"], ["<?", "?>"], ["<!", ">"], ["</", ">"]];

/** @param {string} problem */
const malformed = (problem) => new SyntaxError(`The answer is not well-formed XML: ${problem}`);

/** @param {string} name */
const local = (name) => name.slice(name.indexOf(":") + 1);

/** @param {string} text */
function unescaped(text) {
  if (!text.includes("&")) return text;
  return text.replace(/&(#x[\da-fA-F]+|#\d+|[\w.-]+);/g, (whole, name) => {
    const code = name.startsWith("#") ? Number(name.replace("#x", "0x").replace("#", "")) : NaN;
    const known = code <= 0x10ffff ? String.fromCodePoint(code) : ENTITIES.get(name);
    if (known === undefined) throw malformed(`the entity ${whole} is not known`);
    return known;
  });
}

/** @type {(name: string, written: string) => Element} */
function opened(name, written) {
  const attributes = new Map();
  for (const [, key, double, single] of written ? written.matchAll(ATTRIBUTE) : []) {
    if (key !== "xmlns" && !key.startsWith("xmlns:")) attributes.set(local(key), unescaped(double ?? single));
  }
  return { name, attributes, children: [], text: "" };
}

/** @param {string} source */
function parse(source) {
  const text = source.replace(/\r\n?/g, "\n");
  const document = opened("", "");
  const open = [document];
  for (let at = 0; at < text.length; ) {
    const parent = open[open.length - 1];
    if (text[at] !== "<") {
      const end = text.indexOf("<", at);
      parent.text += unescaped(text.slice(at, end < 0 ? undefined : end));
      at = end < 0 ? text.length : end;
      continue;
    }
    const section = "!?/".includes(text[at + 1]) && SECTIONS.find(([start]) => text.startsWith(start, at));
    if (section) {
      const [start, close] = section;
      const end = text.indexOf(close, at + start.length);
      if (end < 0) throw malformed(`${start} is not closed`);
      const inner = text.slice(at + start.length, end);
      if (start === "<![CDATA[") parent.text += inner;
      if (start === "</" && (open.length === 1 || open.pop()?.name !== inner.trim())) throw malformed(`</${inner.slice(0, 80)}> closes nothing`);
      at = end + close.length;
      continue;
    }
    TAG.lastIndex = at;
    const tag = TAG.exec(text);
    if (!tag) throw malformed(`there is no tag at ${JSON.stringify(text.slice(at, at + 30))}`);
    const element = opened(tag[1], tag[2]);
    parent.children.push(element);
    if (!tag[3] && open.push(element) > MAX_DEPTH) throw malformed(`it nests deeper than ${MAX_DEPTH} levels`);
    at = TAG.lastIndex;
  }
  if (open.length > 1) throw malformed(`<${open[open.length - 1].name}> is not closed`);
  if (document.children.length !== 1 || document.text.trim()) throw malformed("it must be one element");
  return document.children[0];
}

/**
 * Text that is not of the declared type stays text.
 * @type {(text: string, form: Form) => unknown}
 */
function typed(text, { kinds = [] }) {
  const word = text.trim();
  if (kinds.length === 0 || kinds.includes("string")) return text;
  if (word === "") return null;
  if (kinds.includes("boolean") && /^(true|false|1|0)$/i.test(word)) return /^(true|1)$/i.test(word);
  if (!kinds.includes("integer") && !kinds.includes("number")) return text;
  if (/^-?\d+$/.test(word) && !Number.isSafeInteger(Number(word))) return BigInt(word);
  return Number.isFinite(Number(word)) ? Number(word) : text;
}

/**
 * A form with its reference followed, and its own hints over those of the type that it refers to.
 * @type {(named: Record<string, Form>, form?: Form) => Form & {xml: Xml}}
 */
export function resolved(named, form = {}) {
  const target = form.ref === undefined ? form : named[form.ref];
  return { ...target, xml: { ...target.xml, ...form.xml } };
}

/** @type {(named: Record<string, Form>, element: Element, given?: Form) => unknown} */
function valueOf(named, element, given) {
  const form = resolved(named, given);
  if (element.attributes.get("nil") === "true") return null;
  if (form.kinds?.includes("array")) return element.children.map((child) => valueOf(named, child, form.items));
  const isObject = form.kinds ? form.kinds.includes("object") : element.attributes.size > 0;
  return isObject || element.children.length > 0 ? objectOf(named, element, form) : typed(element.text, form);
}

/**
 * What the schema does not describe is kept too: a repeated element as a list, and text beside attributes as `$text`.
 * @type {(named: Record<string, Form>, element: Element, form: Form) => unknown}
 */
function objectOf(named, element, form) {
  const fields = new Map();
  const attributes = new Map(element.attributes);
  /** @type {Map<string, Element[]>} */
  const children = new Map();
  for (const child of element.children) {
    const name = local(child.name);
    if (!children.get(name)?.push(child)) children.set(name, [child]);
  }
  /** @param {string} name */
  const take = (name) => {
    const found = children.get(local(name)) ?? [];
    children.delete(local(name));
    return found;
  };
  /** @type {(found: Element[], form?: Form) => unknown} */
  const oneOrAll = (found, own) => (found.length === 1 ? valueOf(named, found[0], own) : found.map((child) => valueOf(named, child, own)));
  let text = element.text;
  for (const [key, given] of Object.entries(form.fields ?? {})) {
    const field = resolved(named, given);
    const name = local(field.xml.name ?? key);
    const attribute = attributes.get(name);
    if (field.xml.text) {
      fields.set(key, typed(text, field));
      text = "";
    } else if (field.xml.attribute) {
      if (attribute !== undefined) fields.set(key, typed(attribute, field));
      attributes.delete(name);
    } else if (field.kinds?.includes("array")) {
      const itemName = resolved(named, field.items).xml.name ?? key;
      const found = field.xml.wrapped ? [] : take(itemName);
      if (found.length === 0) found.push(...[...take(name), ...take(key)].flatMap((outer) => unwrapped(named, outer, field)));
      fields.set(key, found.map((child) => valueOf(named, child, field.items)));
    } else if (children.has(name)) {
      fields.set(key, oneOrAll(take(name), given));
    }
  }
  for (const [name, value] of attributes) fields.set(fields.has(name) || children.has(name) ? `@${name}` : name, value);
  for (const [name, found] of children) fields.set(name, oneOrAll(found, form.extra));
  if (text.trim()) fields.set("$text", text);
  return Object.fromEntries(fields);
}

/**
 * The items that an element named like their list stands for. Specs often leave out that a list is wrapped.
 * @type {(named: Record<string, Form>, outer: Element, list: Form & {xml: Xml}) => Element[]}
 */
function unwrapped(named, outer, list) {
  const item = resolved(named, list.items);
  const itemName = item.xml.name === undefined ? "member" : local(item.xml.name);
  const isField = Object.hasOwn(item.fields ?? {}, itemName);
  const holdsItems = !isField && !outer.text.trim() && outer.attributes.size === 0 && outer.children.every((child) => local(child.name) === itemName);
  return list.xml.wrapped || holdsItems ? outer.children : [outer];
}

/** @type {(text: string, described?: XmlForm) => unknown} */
export function readXml(text, described) {
  const named = described?.named ?? {};
  let root = parse(text.replace(/^\uFEFF/, ""));
  // AWS's query APIs put the described result inside one more element.
  const declared = resolved(named, described?.form).fields;
  const inner = root.children.find((child) => child.name === root.name.replace(/Response$/, "Result"));
  if (declared && inner && inner.name !== root.name && !Object.hasOwn(declared, inner.name)) root = inner;
  return valueOf(named, root, described?.form);
}
