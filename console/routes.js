// Every page. The router, the navigation and the shortcuts are all made from this table.

import { approvalPage } from "./pages/approval.js";
import { approvalsPage } from "./pages/approvals.js";
import { auditPage } from "./pages/audit.js";
import { bundlePage } from "./pages/bundle.js";
import { connectPage } from "./pages/connect.js";
import { keysPage } from "./pages/keys.js";
import { overviewPage } from "./pages/overview.js";
import { playgroundPage } from "./pages/playground.js";
import { proposalPage } from "./pages/proposal.js";
import { releasesPage } from "./pages/releases.js";
import { runPage } from "./pages/run.js";
import { runsPage } from "./pages/runs.js";
import { searchesPage } from "./pages/searches.js";
import { secretsPage } from "./pages/secrets.js";
import { sourcesPage } from "./pages/sources.js";
import { workflowPage } from "./pages/workflow.js";
import { workflowsPage } from "./pages/workflows.js";

/**
 * @typedef {object} Visit
 * @property {Record<string, string>} params The `:name` segments of the path.
 * @property {Partial<Record<string, string>>} query
 * @property {AbortSignal} signal Aborted when the user moves on.
 *
 * @typedef {(visit: Visit) => Promise<import("./ui/dom.js").Child>} Page
 *
 * @typedef {object} Route
 * @property {string} path
 * @property {Page} page
 * @property {import("./types.js").Role} [role] The least role. Default: viewer.
 * @property {{label: string, key: string}} [nav] Its link in the navigation, also reached by `g` and then `key`.
 * @property {string} [under] The path of the link to highlight, for a page without its own.
 */

/** @type {Route[]} */
export const routes = [
  { path: "/", page: overviewPage, nav: { label: "Overview", key: "o" } },
  { path: "/sources", page: sourcesPage, nav: { label: "Sources", key: "s" } },
  { path: "/sources/:slug", page: releasesPage, under: "/sources" },
  { path: "/sources/:slug/connect", page: connectPage, under: "/sources" },
  { path: "/sources/:slug/secrets", page: secretsPage, under: "/sources", role: "admin" },
  { path: "/sources/:slug/workflows", page: workflowsPage, under: "/sources" },
  { path: "/sources/:slug/workflows/:name", page: workflowPage, under: "/sources" },
  { path: "/proposals/:id", page: proposalPage, under: "/sources" },
  { path: "/bundles/:id", page: bundlePage, under: "/sources" },
  { path: "/runs", page: runsPage, nav: { label: "Runs", key: "r" } },
  { path: "/runs/:id", page: runPage, under: "/runs" },
  { path: "/approvals", page: approvalsPage, nav: { label: "Approvals", key: "v" } },
  { path: "/approvals/:id", page: approvalPage, under: "/approvals" },
  { path: "/playground", page: playgroundPage, nav: { label: "Playground", key: "p" } },
  { path: "/searches", page: searchesPage, role: "admin", nav: { label: "Searches", key: "e" } },
  { path: "/keys", page: keysPage, role: "admin", nav: { label: "Keys", key: "k" } },
  { path: "/audit", page: auditPage, role: "admin", nav: { label: "Audit log", key: "a" } },
];
