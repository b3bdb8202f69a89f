// Promotion and rollback. Both name the bundle that the admin saw as active, so that a release made meanwhile is refused.

import { get, path, request } from "../api.js";
import { messageOf, shortId } from "../format.js";
import { ask, toast } from "../ui/dialog.js";
import { cautions, verdict } from "../ui/diff.js";
import { fill, h } from "../ui/dom.js";
import { button } from "../ui/form.js";
import { impactVerdict } from "../ui/impact.js";
import { code, notice, prose } from "../ui/parts.js";

/** @import { Bundle, Comparison, Impact, Listing } from "../types.js" */

/** @param {Promise<Impact>} impact */
function awaitedImpact(impact) {
  const place = h("div", { "aria-live": "polite" }, notice("plain", "Checking whom this breaks…"));
  const unknown = () => notice("warn", "Whom this breaks could not be checked.");
  impact.then(impactVerdict, unknown).then((found) => fill(place, found));
  return place;
}

/** @param {Bundle} bundle @param {Comparison} comparison @param {Promise<Impact>} impact */
function confirmPromotion({ id, source, environment }, comparison, impact) {
  const active = comparison.againstBundleId;
  const replaced = active ? [" in place of ", code(shortId(active))] : "";
  const lapses = comparison.warnings ?? [];
  ask({
    title: `Promote to ${environment}?`,
    content: [
      h("p", {}, `Agents that use ${source} will get `, code(shortId(id)), replaced, "."),
      lapses.map(({ message }) => notice("warn", h("strong", {}, "A rule guards nothing: "), prose(message))),
      verdict(comparison.apiDiff),
      awaitedImpact(impact),
      cautions(comparison),
    ],
    confirm: "Promote",
    danger: comparison.apiDiff.breaking || lapses.length > 0,
    async action() {
      await request("POST", path`/bundles/${id}/promote`, { query: { ifActive: active ?? "" } });
      return `${shortId(id)} is active in ${environment}.`;
    },
  });
}

/**
 * @param {Bundle} bundle @param {Comparison | null} reviewed The diff on the page, if it is against the active bundle.
 * @param {Promise<Impact>} impact
 */
export function promoteButton(bundle, reviewed, impact) {
  async function review() {
    confirmPromotion(bundle, reviewed ?? (await get(path`/bundles/${bundle.id}/diff`)), impact);
  }
  return button("Promote", () => review().catch((error) => toast(messageOf(error))), "primary");
}

/** The API does not say where a rollback leads, but without a superseded bundle it leads nowhere. @param {Listing<Bundle>} history */
export function mayRollBack({ items, nextCursor }) {
  return nextCursor !== null || items.some(({ status }) => status === "superseded");
}

/** @param {string} slug @param {string} environment @param {string} activeId */
export function rollBackButton(slug, environment, activeId) {
  async function action() {
    const { bundleId } = await request("POST", path`/sources/${slug}/rollback`, { query: { environment, ifActive: activeId } });
    return `Rolled back: ${shortId(bundleId)} is active in ${environment}.`;
  }
  return button("Roll back", () =>
    ask({
      title: `Roll back ${environment}?`,
      content: h("p", {}, `Agents that use ${slug} will get the bundle that was active before `, code(shortId(activeId)), "."),
      confirm: "Roll back",
      danger: true,
      action,
    }),
  );
}
