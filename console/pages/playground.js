// Search and scripts, as an agent would use them.

import { get, path, request } from "../api.js";
import { messageOf } from "../format.js";
import { can } from "../session.js";
import { fill, h } from "../ui/dom.js";
import { allSources, defaultEnvironment, filter } from "../ui/filters.js";
import { field, form, input, submitButton } from "../ui/form.js";
import { aside, body, card, empty, heading, notice } from "../ui/parts.js";
import { resultCard } from "../ui/result.js";
import { searchAnswer } from "../ui/search-answer.js";

/** Outlives the page, so that a look at a run loses no work. */
const draft = { code: "", input: "" };

/** @param {string} code */
export function setDraft(code) {
  Object.assign(draft, { code, input: "" });
}

/** @param {keyof typeof draft} part @param {import("../ui/dom.js").Attributes} attributes */
function editor(part, attributes) {
  const area = h("textarea", { spellcheck: "false", autocapitalize: "off", ...attributes }, draft[part]);
  area.addEventListener("input", () => (draft[part] = area.value));
  return area;
}

/**
 * @param {string} slug @param {string} environment @param {HTMLTextAreaElement} script Takes the examples.
 * @param {string} [first] A query to start with.
 */
function searchPanel(slug, environment, script, first) {
  const query = input({ type: "search", required: true, value: first, "aria-label": "Query", placeholder: "A task, a method or a type" });
  const answer = h("div", { class: "answer", "aria-live": "polite" }, empty("Shows what search_sdk answers, with examples that run."));
  /** @param {string} example */
  function use(example) {
    draft.code = script.value = `${script.value.trimEnd()}\n${example}`.trimStart();
    script.focus();
  }
  async function search() {
    const { text } = await get(path`/sources/${slug}/search`, { environment, query: query.value });
    fill(answer, searchAnswer(text, use));
  }
  const entry = form(query, submitButton("Search", ""), search);
  entry.className = "inline";
  if (first) search().catch((error) => fill(answer, body(notice("bad", messageOf(error)))));
  return card("Search", [body(entry), answer]);
}

/** The input is passed on as typed, since parsing would round large integers. @param {boolean} readOnly */
function runRequest(readOnly) {
  const fields = JSON.stringify({ code: draft.code, readOnly });
  if (!draft.input.trim()) return fields;
  try {
    JSON.parse(draft.input);
  } catch (error) {
    throw new Error(`The input is not JSON. ${messageOf(error)}`, { cause: error });
  }
  return `${fields.slice(0, -1)},"input":${draft.input}}`;
}

/** @param {string} slug @param {string} environment @param {HTMLTextAreaElement} script */
function scriptPanel(slug, environment, script) {
  const result = h("div", { "aria-live": "polite" });
  // Off on every visit: these are real calls to the real API.
  const writes = h("input", { type: "checkbox" });
  async function run() {
    const body = runRequest(!writes.checked);
    fill(result);
    fill(result, resultCard(await request("POST", path`/sources/${slug}/runs`, { query: { environment }, body }), slug));
    result.scrollIntoView({ block: "nearest" });
  }
  const fields = [
    field("Code", script, "TypeScript or JavaScript, as the body of an async function."),
    field("Input", editor("input", { rows: 2, placeholder: "Optional JSON, read as the global input" })),
  ];
  const access = can("editor") ? h("label", { class: "row" }, writes, `Allow writes to ${environment}`) : aside("A viewer's scripts can only read.");
  const buttons = [h("div", { class: "grow" }, access), h("kbd", {}, "Ctrl+Enter"), submitButton("Run")];
  return h("div", { class: "stack" }, card("Script", body(form(fields, buttons, run))), result);
}

/** @type {import("../routes.js").Page} */
export async function playgroundPage({ query }) {
  const sources = (await allSources())
    .map((source) => ({ ...source, environments: source.environments.filter(({ activeBundleId }) => activeBundleId) }))
    .filter(({ environments }) => environments.length);
  const source = sources.find(({ slug }) => slug === query.source) ?? sources[0];
  if (!source) {
    const none = empty("No source has an active bundle yet.", h("a", { href: "#/sources" }, "Go to the sources"));
    return [heading("Playground"), h("section", { class: "card" }, none)];
  }
  // Never another source than the one asked for, where a script could do harm.
  const slug = query.source ?? source.slug;
  const environment = query.environment ?? defaultEnvironment(source);
  const filters = [
    filter("Source", "source", sources.map((choice) => choice.slug), slug, { environment: null, query: null }),
    filter("Environment", "environment", source.environments.map(({ name }) => name), environment),
  ];
  const placeholder = "/** @intent Say what this is for */\n// Search for a method, then add its example here.";
  const script = editor("code", { class: "script", rows: 9, required: true, placeholder });
  return [
    heading("Playground", { note: "Search and run scripts as an agent would. Calls reach the real API.", actions: filters }),
    h("div", { class: "halves uneven" }, searchPanel(slug, environment, script, query.query), scriptPanel(slug, environment, script)),
  ];
}
