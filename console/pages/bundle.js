// One bundle under review: what it changes and where it came from.

import { get, path } from "../api.js";
import { count, number, shortId } from "../format.js";
import { can } from "../session.js";
import { diffView } from "../ui/diff.js";
import { h } from "../ui/dom.js";
import { filter } from "../ui/filters.js";
import { impactView } from "../ui/impact.js";
import { aside, body, card, code, facts, heading, prose, sourceLink, statusBadge, time } from "../ui/parts.js";
import { slot } from "../ui/result.js";
import { mayRollBack, promoteButton, rollBackButton } from "./release-actions.js";

/** @import { Bundle, Comparison, Impact, Listing } from "../types.js" */

/** @param {string | null} hash */
const digest = (hash) => hash && h("code", { class: "clipped", title: hash }, hash);

/** @param {Bundle} bundle */
function provenance(bundle) {
  return facts({
    Repository: bundle.repository,
    Branch: bundle.branch,
    Commit: digest(bundle.commitSha),
    "Pull request": bundle.pullRequestNumber && `#${bundle.pullRequestNumber}`,
    Uploaded: [time(bundle.createdAt), ` by ${bundle.uploadedBy}`],
    Promoted: bundle.promotedAt && time(bundle.promotedAt),
    Operations: number(bundle.operations),
    Bundle: digest(bundle.id),
    Digest: digest(bundle.digest),
    Spec: digest(bundle.openapiHash),
    Overlay: digest(bundle.overlayHash),
  });
}

/** @param {Bundle} bundle */
function warningsOf({ warnings = [] }) {
  const items = warnings.map(({ pointer, message }) => h("div", {}, h("p", {}, prose(message)), aside(code(pointer))));
  return items.length > 0 && card(count(items.length, "compiler warning"), body(items));
}

/** An active bundle is compared with the last other one to be promoted, since against itself nothing differs. @param {Bundle[]} others */
function lastPromoted(others) {
  const promoted = others.filter(({ promotedAt }) => promotedAt);
  return promoted.sort((a, b) => Date.parse(b.promotedAt ?? "") - Date.parse(a.promotedAt ?? ""))[0]?.id;
}

/** @type {import("../routes.js").Page} */
export async function bundlePage({ params: { id }, query }) {
  /** @type {Bundle} */
  const bundle = await get(path`/bundles/${id}`);
  const { source, environment } = bundle;
  /** @type {Listing<Bundle>} */
  const history = await get(path`/sources/${source}/bundles`, { environment, limit: 100 });
  const others = history.items.filter((other) => other.id !== id);
  const active = bundle.status === "active";
  const against = query.against ?? (active ? lastPromoted(others) : undefined);
  /** @type {Comparison} */
  const comparison = await get(path`/bundles/${id}/diff`, { against });

  /** @type {[string, string][]} */
  const choices = others.map((other) => [other.id, `${other.version} · ${shortId(other.id)} (${other.status})`]);
  const base = comparison.againstBundleId;
  if (!base || base === id) choices.unshift([base ?? "", base ? "Itself" : "Nothing"]);
  // It replays workflows, which can take a while, so the page does not wait for it.
  /** @type {Promise<Impact> | null} */
  const impact = active ? null : get(path`/bundles/${id}/impact`);
  const assessed = slot("Impact");
  if (impact) assessed.show("Checking recent calls, scripts and workflows…", async () => card("Impact", impactView(await impact), aside("Against the active bundle")));
  const action = impact
    ? promoteButton(bundle, against ? null : comparison, impact)
    : mayRollBack(history) && rollBackButton(source, environment, id);
  return [
    heading(`${bundle.title} ${bundle.version}`.trim() || shortId(id), {
      trail: [h("a", { href: "#/sources" }, "Sources"), sourceLink(bundle)],
      mark: statusBadge(bundle.status),
      note: active ? `This is what ${environment} serves.` : `Not served in ${environment} until an admin promotes it.`,
      actions: can("admin") && action,
    }),
    h(
      "div",
      { class: "split" },
      h(
        "div",
        { class: "stack" },
        assessed.element,
        card("Changes", diffView(comparison), others.length > 0 && filter("Compared with", "against", choices, base ?? "")),
        warningsOf(bundle),
      ),
      card("Provenance", body(provenance(bundle))),
    ),
  ];
}
