// Writes an object as the XML that its schema describes.
import { resolved } from "../xml.js";
import { clip, invalid, isPlain, own } from "./model.js";
import { elements, scalar } from "./style.js";

/** @import {Form, Xml} from "./model.js" */
/** @typedef {Form & {xml: Xml}} Hinted */

const ENTITIES = new Map(Object.entries({ "&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;" }));

/** @type {(value: unknown, inAttribute?: boolean) => string} */
function escaped(value, inAttribute = false) {
  const text = scalar(value);
  if (/[^\t\n\r -\uFFFD]/.test(text)) throw invalid("XML cannot hold a control character.");
  // A reader would turn a bare line end or tab into other white space.
  return text.replace(inAttribute ? /[&<>"\r\n\t]/g : /[&<>\r]/g, (c) => ENTITIES.get(c) ?? `&#${c.charCodeAt(0)};`);
}

/** @type {(name: string, hints: Xml) => string} */
function qualified(name, hints) {
  const full = (hints.prefix ? `${hints.prefix}:` : "") + (hints.name ?? name);
  if (!/^[\p{L}_][\p{L}\p{N}_.:-]*$/u.test(full)) throw invalid(`\`${clip(full, 80)}\` cannot be a name in XML.`);
  return full;
}

/** @param {Xml} hints */
const namespace = ({ namespace: uri, prefix }) => (uri === undefined ? "" : ` xmlns${prefix ? `:${prefix}` : ""}="${escaped(uri, true)}"`);

/** @type {(forms: Record<string, Form>, name: string, value: any, form: Hinted) => string} */
function field(forms, name, value, form) {
  if (!Array.isArray(value)) return element(forms, name, value, form);
  const { wrapped, name: listName } = form.xml;
  const items = elements(value).map((item) => field(forms, wrapped ? (listName ?? name) : name, item, resolved(forms, form.items)));
  if (!wrapped) return items.join("");
  const wrapper = qualified(name, form.xml);
  return `<${wrapper}${namespace(form.xml)}>${items.join("")}</${wrapper}>`;
}

/** @type {(forms: Record<string, Form>, name: string, value: any, form: Hinted) => string} */
function element(forms, name, value, form) {
  const tag = qualified(name, form.xml);
  const declarations = new Set([namespace(form.xml)]);
  let attributes = "";
  let content = isPlain(value) ? "" : escaped(value);
  // Many schemas are sequences, so fields go in the spec's order and not the caller's.
  const keys = isPlain(value) ? new Set([...Object.keys(form.fields ?? {}), ...Object.keys(value)]) : [];
  for (const key of keys) {
    const inner = own(value, key) ?? null;
    if (inner === null) continue;
    const innerForm = resolved(forms, own(form.fields, key) ?? form.extra);
    if (innerForm.xml.attribute) {
      attributes += ` ${qualified(key, innerForm.xml)}="${escaped(inner, true)}"`;
      if (innerForm.xml.prefix) declarations.add(namespace(innerForm.xml));
    } else {
      content += innerForm.xml.text ? escaped(inner) : field(forms, key, inner, innerForm);
    }
  }
  return `<${tag}${[...declarations].join("")}${attributes}>${content}</${tag}>`;
}

/** @type {(forms: Record<string, Form>, form: Form | undefined, value: unknown) => string} */
export function writeXml(forms, form, value) {
  const name = form?.xml?.name;
  if (name === undefined) throw invalid("The spec does not name the body's root element, so give the body as a string.");
  const root = resolved(forms, form);
  return `<?xml version="1.0" encoding="UTF-8"?>${field(forms, name, value, { ...root, xml: { ...root.xml, wrapped: true } })}`;
}
