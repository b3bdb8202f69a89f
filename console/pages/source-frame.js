// What the pages of one source share: the environment, the tabs and the kill switch.

import { current, href } from "../address.js";
import { get, path, request } from "../api.js";
import { can } from "../session.js";
import { ask } from "../ui/dialog.js";
import { h } from "../ui/dom.js";
import { defaultEnvironment, filter } from "../ui/filters.js";
import { button } from "../ui/form.js";
import { heading, notice } from "../ui/parts.js";

/** @import { Source } from "../types.js" */

/** @param {Source} source */
function killSwitch({ slug, executeDisabled: off }) {
  const label = off ? "Turn scripts on" : "Turn scripts off";
  const effect = off ? "Scripts run again in every environment." : "New scripts are refused in every environment. Search keeps working.";
  async function action() {
    await request("PATCH", path`/sources/${slug}`, { body: { executeDisabled: !off } });
    return `Scripts are ${off ? "on" : "off"} for ${slug}.`;
  }
  const question = { title: `${label} for ${slug}?`, content: h("p", {}, effect), confirm: label, danger: !off, action };
  return button(label, () => ask(question), off ? "" : "danger");
}

/** @param {import("../routes.js").Visit} visit */
export async function sourceFrame({ params, query }) {
  const base = path`/sources/${params.slug}`;
  /** @type {Source} */
  const source = await get(base);
  const environment = query.environment ?? defaultEnvironment(source);
  /** @param {string} label @param {string} route */
  const tab = (label, route) =>
    h("a", { href: href(route, { environment }), "aria-current": current().route === route && "page" }, label);
  /** @param {string} label @param {string} route */
  const away = (label, route) => h("a", { href: href(route, { source: source.slug, environment }) }, label);
  const frame = [
    heading(source.slug, {
      trail: [h("a", { href: "#/sources" }, "Sources")],
      actions: [
        filter("Environment", "environment", source.environments.map(({ name }) => name), environment),
        can("admin") && killSwitch(source),
      ],
    }),
    source.executeDisabled && notice("bad", h("strong", {}, "Scripts are off. "), "Every environment refuses them; search keeps working."),
    h(
      "nav",
      { class: "tabs", "aria-label": "Source" },
      tab("Releases", base),
      tab("Workflows", `${base}/workflows`),
      tab("Connect", `${base}/connect`),
      can("admin") && tab("Secrets", `${base}/secrets`),
      h("div", { class: "row" }, away("Charts", "/"), away("Runs", "/runs"), away("Playground", "/playground")),
    ),
  ];
  const activeId = source.environments.find(({ name }) => name === environment)?.activeBundleId ?? null;
  return { slug: source.slug, environment, activeId, frame };
}
