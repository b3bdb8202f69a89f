// Approvals, replays, workflows and impact in the console. Needs STATOR_URL, a fresh server, and STATOR_API_KEY, its owner's key.

import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { button, confirm, link, region, shows, step, visit, withConsole } from "./browser.mjs";
import { client, depotSpec, startDepot } from "./platform.mjs";

const url = process.env.STATOR_URL.replace(/\/$/, "");
const ownerKey = process.env.STATOR_API_KEY;
const api = client(url, ownerKey);
const token = randomUUID();

const MARKUP = "<img src=x data-injected><b data-injected>bold</b>";
/** A reader would be misled by a character that reverses text, and by a rounded number. */
const SKU = `${MARKUP}\u202e`;
const QUANTITY = "9007199254740993";
const ORDER = `/** @intent Reorder ${MARKUP} */
await depot.bins.list();
try {
  return await depot.orders.create({ sku: input.sku, quantity: ${QUANTITY}n });
} catch (error) {
  return error.message;
}`;
const STOCK = `/** @intent Count the stock */
const items = await depot.bins.listItems({ binId: input.bin });
return { kinds: items.length, first: items[0].sku };`;

const offered = (page) => page.locator("main button").allTextContents();
const noMarkup = async (page) => assert.equal(await page.locator("[data-injected]").count(), 0);

async function pause(caller) {
  const { error } = await caller.send("POST", "/sources/depot/runs", { code: ORDER, input: { sku: SKU } });
  assert.equal(error?.code, "APPROVAL_REQUIRED", error?.message);
  return error.approval;
}

async function readRequest(page) {
  await page.getByRole("heading", { name: "Request for 1 call by agent" }).waitFor();
  await shows(page, `Reorder ${MARKUP}`);
  await shows(region(page, "Call"), "Order more stock: POST /orders on depot");
  const shown = await region(page, "Call").locator("pre").textContent();
  assert.ok(shown.includes(`"${MARKUP}\\u202e"`) && shown.includes(QUANTITY), shown);
  await noMarkup(page);
}

async function approve(page, agent, { id }, depot) {
  await confirm(page, "Approve");
  await shows(page, "Approved by");
  assert.deepEqual([await offered(page), depot.orders], [[], []], "only the caller resumes");
  assert.deepEqual((await agent.send("POST", `/approvals/${id}/resume`)).value, { number: 1 });
  await assert.rejects(agent.send("POST", `/approvals/${id}/resume`), /409/);
  assert.deepEqual(depot.orders.map(({ sku }) => sku), [SKU]);
}

async function followRuns(page, { id }, depot) {
  await visit(page, `/approvals/${id}`);
  await page.locator('dt:text("Resumed run") + dd a').click();
  await page.locator('dt:text("Resumes") + dd a').click();
  await link(page, "Open approval").waitFor();
  await button(page, "Replay").click();
  await shows(region(page, "Replay"), "same as the run");
  assert.equal(depot.orders.length, 1);
  await visit(page, "/runs?status=paused");
  assert.equal(await page.getByRole("cell", { name: "paused", exact: true }).count(), 1);
}

async function deny(page, agent, depot) {
  const { id } = await pause(agent);
  await page.keyboard.type("gv");
  await page.getByRole("heading", { name: "Approvals" }).waitFor();
  assert.equal(await page.locator("tbody tr").count(), 1, "only what is pending is listed at first");
  await noMarkup(page);
  await page.locator("tbody a").first().press("Enter");
  await button(page, "Deny").press("Enter");
  await page.keyboard.type(`Too many ${MARKUP}\n`);
  await shows(page, `Reason: Too many ${MARKUP}`);
  await noMarkup(page);
  assert.match((await agent.send("POST", `/approvals/${id}/resume`)).value, /Too many/);
  assert.equal(depot.orders.length, 1);
}

async function resumeOwn(page, other, depot) {
  const { id } = await pause(api);
  await visit(page, `/approvals/${id}`);
  await shows(page, "This key ran the script, so it cannot approve it.");
  assert.deepEqual(await offered(page), ["Deny"]);
  await other.send("POST", `/approvals/${id}/approve`, {});
  await visit(page, `/approvals/${id}`);
  await confirm(page, "Resume");
  await shows(region(page, "Result"), '"number": 2');
  assert.equal(depot.orders.length, 2);
}

async function applyProposal(page, viewer) {
  const patch = { description: MARKUP, code: STOCK, input: { bin: "A1" }, assertions: [{ path: "/first", equals: "hinge" }] };
  await viewer.send("POST", "/sources/depot/proposals", { name: "stock", patch, rationale: MARKUP });
  await visit(page, "/sources/depot");
  await link(page, "Workflows").click();
  await link(page, "Add stock").click();
  await shows(region(page, "Assertions"), 'equals "hinge"');
  await noMarkup(page);
  await confirm(page, "Apply");
  await link(page, "stock").click();
}

async function runWorkflow(page, depot) {
  await button(page, "Replay").click();
  await shows(region(page, "Result"), "has no recording");
  await confirm(page, "Run live");
  await shows(region(page, "Result"), "Passed. Ran live");
  const sent = depot.requests();
  await button(page, "Replay").click();
  await shows(region(page, "Result"), "Passed. Replayed");
  assert.equal(depot.requests(), sent);
  await noMarkup(page);
}

async function seeImpact(page, manifest, depot) {
  const openapi = depotSpec(1);
  openapi.paths["/bins/{binId}/items"].get.operationId = "bins/stock";
  delete openapi.paths["/bins/{binId}"];
  const sent = depot.requests();
  const { bundleId } = await api.upload({ source: "depot", openapi, manifest });
  await visit(page, `/bundles/${bundleId}`);
  const [impact, summary] = [region(page, "Impact"), "this breaks 1 operation, 1 script and 1 workflow"];
  for (const text of [summary, "bins.listItems", "Count the stock"]) await shows(impact, text);
  await link(impact, "stock").waitFor();
  assert.doesNotMatch(await impact.textContent(), /bins\.purge/, "nobody called it");
  await button(page, "Promote").click();
  await shows(page.getByRole("dialog"), summary);
  await button(page.getByRole("dialog"), "Promote").click();
  await shows(page, "This is what production serves.");
  assert.equal(await impact.count(), 0);
  assert.equal(depot.requests(), sent);
}

async function offerViewerNothing(page, viewer, pending) {
  await shows(page, "Only admins and the key that ran the script");
  const { id } = await viewer.send("POST", "/sources/depot/proposals", { name: "stock", patch: { code: "return {};" } });
  const { runId } = await api.send("GET", `/approvals/${pending.id}`);
  for (const route of ["/approvals", `/runs/${runId}`, "/sources/depot/workflows", "/sources/depot/workflows/stock", `/proposals/${id}`]) {
    await visit(page, route);
    assert.doesNotMatch(await page.title(), /^(Not |This page)/, route);
    assert.deepEqual((await offered(page)).filter((label) => !["Copy", "Refresh", "Open in playground"].includes(label)), [], route);
    assert.equal(await page.locator('main a[href^="#/approvals/"]').count(), 0, route);
  }
}

async function walk(signIn, depot) {
  const manifest = { clientName: "depot", baseUrl: depot.url, auth: { type: "bearer", secret: "DEPOT_TOKEN" }, policy: { approve: ["orders.create"] } };
  await api.send("POST", "/sources", { slug: "depot" });
  await api.send("PUT", "/sources/depot/secrets/DEPOT_TOKEN", { value: token });
  await api.upload({ source: "depot", openapi: depotSpec(1), manifest, promote: true });
  const issue = async (name, role) => (await api.send("POST", "/keys", { name, role })).key;
  const [agent, admin] = [client(url, await issue("agent", "editor")), client(url, await issue("lead", "admin"))];
  const viewerKey = await issue("reader", "viewer");
  const viewer = client(url, viewerKey);

  const first = await pause(agent);
  const page = await signIn(ownerKey, { address: first.url });
  await step("the link survives signing in, and shows the request as text", () => readRequest(page));
  await step("an approved call is sent once", () => approve(page, agent, first, depot));
  await step("follow the links between runs, and replay one", () => followRuns(page, first, depot));
  await step("deny by keyboard, with a reason", () => deny(page, agent, depot));
  await step("a key cannot approve its own script, but resumes it", () => resumeOwn(page, admin, depot));
  await step("apply a proposal", () => applyProposal(page, viewer));
  await step("run a workflow live, and replay it", () => runWorkflow(page, depot));
  await step("see the impact before promoting", () => seeImpact(page, manifest, depot));

  const pending = await pause(agent);
  const reading = await signIn(viewerKey, { address: pending.url, colorScheme: "dark" });
  await step("a viewer is offered nothing that it cannot do", () => offerViewerNothing(reading, viewer, pending));
}

const depot = await startDepot(token);
try {
  await withConsole(url, (signIn) => walk(signIn, depot));
} finally {
  depot.close();
}
