// The small pieces that pages are made of.

import { href } from "../address.js";
import { path } from "../api.js";
import { NONE, fromNow, moment, shortId } from "../format.js";
import { h } from "./dom.js";

/** @import { Child, Children } from "./dom.js" */
/** @typedef {"good" | "bad" | "warn" | "info" | "plain"} Tone */

/** @type {Record<string, Tone>} */
const STATUS_TONES = {
  active: "good",
  applied: "good",
  approved: "good",
  succeeded: "good",
  denied: "bad",
  failed: "bad",
  invalid: "bad",
  generated: "info",
  open: "info",
  running: "info",
  cancelled: "warn",
  paused: "warn",
  pending: "warn",
};

export const brand = () => h("div", { class: "brand" }, h("img", { src: "icon.svg", alt: "", width: 26, height: 26 }), "Stator");

/**
 * The top of a page. `trail` holds links to the pages above it.
 * @param {string} title @param {{trail?: Children, mark?: Child, note?: Child, actions?: Child}} [more]
 */
export function heading(title, { trail, mark, note, actions } = {}) {
  return h(
    "header",
    { class: "heading" },
    h(
      "div",
      {},
      trail && h("nav", { class: "trail", "aria-label": "Breadcrumb" }, trail.map((step) => h("span", {}, step))),
      h("div", { class: "row" }, h("h1", { tabindex: -1 }, title), mark),
      note && h("p", { class: "muted" }, note),
    ),
    h("div", { class: "actions" }, actions),
  );
}

/** @param {string} title @param {Child} content @param {Child} [actions] */
export function card(title, content, actions) {
  return h("section", { class: "card", "aria-label": title }, h("header", {}, h("h2", {}, title), h("div", { class: "row" }, actions)), content);
}

/** Pads what does not reach a card's edges. @param {Children} content */
export const body = (...content) => h("div", { class: "body" }, content);

/** @param {string} text @param {Tone} [tone] @param {string} [title] */
export const badge = (text, tone = "plain", title) => h("span", { class: `badge ${tone}`, title }, text);

/** @param {string} status */
export const statusBadge = (status) => badge(status, STATUS_TONES[status]);

/** @param {Tone} tone @param {Children} content */
export const notice = (tone, ...content) => h("div", { class: `notice ${tone}` }, content);

/** @param {string} text @param {Child} [hint] */
export const empty = (text, hint) => h("div", { class: "empty" }, h("p", {}, text), hint);

/** @param {string | null | undefined} text */
export const code = (text) => (text ? h("code", {}, text) : null);

/** @param {Children} content */
export const aside = (...content) => h("small", {}, content);

/** @param {string | null} at */
export const time = (at) => (at ? h("time", { datetime: at, title: moment(at) }, fromNow(at)) : NONE);

/** Labelled values, less those that are missing. @param {Record<string, Child>} values */
export function facts(values) {
  const given = Object.entries(values).filter(([, value]) => value || value === 0);
  return h("dl", { class: "facts" }, given.map(([name, value]) => [h("dt", {}, name), h("dd", {}, value)]));
}

/** @param {string} id */
export const bundleLink = (id) => h("a", { href: href(path`/bundles/${id}`), title: id }, code(shortId(id)));

/** @param {string} id */
export const runLink = (id) => h("a", { class: "clipped", href: href(path`/runs/${id}`), title: id }, code(id));

/** @param {string} source @param {string} name @param {string} [kind] */
export const workflowLink = (source, name, kind) => h("a", { class: kind, href: href(path`/sources/${source}/workflows/${name}`) }, name);

/** @param {{source: string | null, environment: string | null}} place */
export function sourceLink({ source, environment }) {
  if (!source) return null;
  const label = environment && environment !== "production" ? `${source} · ${environment}` : source;
  return h("a", { href: href(path`/sources/${source}`, { environment }) }, label);
}

/** The server's messages quote names in backticks. @param {string} text */
export const prose = (text) => text.split(/`([^`]+)`/).map((part, index) => (index % 2 ? code(part) : part));

/** @param {import("../types.js").Failure} error */
export function failure(error) {
  const title = h("strong", {}, error.code, error.line ? ` on line ${error.line}` : "");
  return notice("bad", title, h("p", { class: "lines" }, error.message));
}
