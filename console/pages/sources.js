// Every source, and what its environments serve.

import { href } from "../address.js";
import { path, request } from "../api.js";
import { can } from "../session.js";
import { ask } from "../ui/dialog.js";
import { h } from "../ui/dom.js";
import { allSources } from "../ui/filters.js";
import { button, field, input } from "../ui/form.js";
import { badge, bundleLink, empty, heading, time } from "../ui/parts.js";
import { table } from "../ui/table.js";

/** @import { Source } from "../types.js" */

function create() {
  const slug = input({ required: true, maxlength: 63 });
  ask({
    title: "New source",
    content: field("Slug", slug, "Lower-case letters, digits, - and _. It becomes part of the MCP address."),
    confirm: "Create",
    async action() {
      await request("POST", "/sources", { body: { slug: slug.value } });
      location.hash = href(path`/sources/${slug.value}`);
    },
  });
}

/** @param {Source} source */
function environmentsOf({ slug, environments }) {
  if (!environments.length) return h("span", { class: "muted" }, "Nothing uploaded yet");
  const lines = environments.map(({ name, activeBundleId, promotedAt }) => [
    h("a", { href: href(path`/sources/${slug}`, { environment: name }) }, name),
    activeBundleId ? bundleLink(activeBundleId) : h("span", { class: "muted" }, "nothing active"),
    h("span", { class: "muted" }, promotedAt && ["promoted ", time(promotedAt)]),
  ]);
  return h("div", { class: "environments" }, lines);
}

/** @type {import("../ui/table.js").Column<Source>[]} */
const COLUMNS = [
  { title: "Source", cell: ({ slug }) => h("a", { class: "name", href: href(path`/sources/${slug}`) }, slug) },
  { title: "Environments", cell: environmentsOf, kind: "wide" },
  { title: "Scripts", cell: ({ executeDisabled }) => (executeDisabled ? badge("off", "bad") : badge("on", "good")) },
  { title: "Created", cell: ({ createdAt }) => time(createdAt), kind: "end" },
];

/** @type {import("../routes.js").Page} */
export async function sourcesPage() {
  const sources = await allSources();
  const none = empty(can("admin") ? "No sources yet. Create one, then upload its spec." : "No sources yet. An admin can create one.");
  return [
    heading("Sources", { note: "Each source is one API.", actions: can("admin") && button("New source", create, "primary") }),
    h("section", { class: "card" }, sources.length ? table(COLUMNS, sources) : none),
  ];
}
