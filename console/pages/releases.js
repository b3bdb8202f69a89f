// The bundles of one environment, and where each came from.

import { href } from "../address.js";
import { get, path } from "../api.js";
import { number, shortId } from "../format.js";
import { can } from "../session.js";
import { h } from "../ui/dom.js";
import { aside, card, code, empty, statusBadge, time } from "../ui/parts.js";
import { pagedTable } from "../ui/table.js";
import { mayRollBack, rollBackButton } from "./release-actions.js";
import { sourceFrame } from "./source-frame.js";

/** @import { Bundle } from "../types.js" */

/** @param {Bundle} bundle */
function origin({ repository, branch, commitSha, pullRequestNumber }) {
  const detail = [branch, commitSha?.slice(0, 7), pullRequestNumber && `#${pullRequestNumber}`].filter(Boolean).join(" · ");
  return repository || detail ? [repository, aside(detail)] : null;
}

/** @param {Bundle} bundle */
function name({ id, title, version }) {
  return [h("a", { class: "name", href: href(path`/bundles/${id}`) }, `${title} ${version}`.trim() || "Untitled"), aside(code(shortId(id)))];
}

/** @type {import("../ui/table.js").Column<Bundle>[]} */
const COLUMNS = [
  { title: "Bundle", cell: name },
  { title: "Status", cell: ({ status }) => statusBadge(status) },
  { title: "Built from", cell: origin, kind: "wide" },
  { title: "Operations", cell: ({ operations }) => number(operations), kind: "end" },
  { title: "Uploaded", cell: ({ createdAt, uploadedBy }) => [time(createdAt), aside(`by ${uploadedBy}`)] },
  { title: "Promoted", cell: ({ promotedAt }) => time(promotedAt), kind: "end" },
];

/** @type {import("../routes.js").Page} */
export async function releasesPage(visit) {
  const { slug, environment, activeId, frame } = await sourceFrame(visit);
  const command = can("editor") && code(`stator upload openapi.yaml --source ${slug} --environment ${environment}`);
  const route = path`/sources/${slug}/bundles`;
  const first = await get(route, { environment });
  const history = await pagedTable(route, { environment }, COLUMNS, empty("No spec has been uploaded here yet.", command), first);
  const action = can("admin") && activeId && mayRollBack(first) && rollBackButton(slug, environment, activeId);
  return [frame, card("Bundle history", history, action)];
}
