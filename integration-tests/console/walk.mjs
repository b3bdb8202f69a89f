// Uses the console as an admin and as a viewer. Needs STATOR_URL, a fresh server, and STATOR_API_KEY, its owner's key.

import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { button, confirm, link, region, settled, shows, step, visit, withConsole } from "./browser.mjs";
import { client, depotSpec, startDepot } from "./platform.mjs";

const url = process.env.STATOR_URL.replace(/\/$/, "");
const ownerKey = process.env.STATOR_API_KEY;
const api = client(url, ownerKey);
const token = randomUUID();

const MARKUP = "<img src=x data-injected><b data-injected>bold</b>";
const INTENT = "Reorder what is low";
const SCRIPT = `/** @intent ${INTENT} */
const items = await depot.bins.listItems({ binId: input.bin });
await depot.orders.create({ sku: items[0].sku, quantity: 8, supplierId: "s1" });
return { reordered: items[0].sku };`;

const activeBundle = async () => (await api.send("GET", "/sources/depot")).environments[0].activeBundleId;

function markedSpec() {
  const spec = depotSpec(3);
  spec.paths["/suppliers"].get.summary = MARKUP;
  return { ...spec, info: { title: MARKUP, version: MARKUP } };
}

async function createSource(page) {
  await page.keyboard.type("gs");
  await button(page, "New source").press("Enter");
  await page.keyboard.type("depot\n");
  await shows(page, "No spec has been uploaded");
  await link(page, "Secrets").click();
  await button(page, "New secret").click();
  await page.getByLabel("Name").fill("DEPOT_TOKEN");
  await page.getByLabel("Value").fill(token);
  await button(page, "Save").click();
  await page.getByRole("cell", { name: "DEPOT_TOKEN" }).waitFor();
  assert.ok(!(await page.content()).includes(token));
}

async function promote(page, second) {
  await visit(page, "/sources/depot");
  await shows(page, "example/depot");
  assert.equal(await button(page, "Roll back").count(), 0, "there is nothing to go back to");
  await link(page, "Depot 2.0").click();
  const changes = region(page, "Changes");
  for (const text of ["Breaking: 1 added, 1 removed", "bins.purge", "suppliers.list", "supplierId"]) await shows(changes, text);
  await confirm(page, "Promote");
  await shows(page, "This is what production serves.");
  assert.equal(await activeBundle(), second);
}

async function runScript(page, depot) {
  await link(page, "Playground").click();
  await page.getByLabel("Query").fill("order more stock");
  await page.keyboard.press("Enter");
  await shows(region(page, "Search"), "orders.create");
  await button(page, "Add to script").first().click();
  assert.match(await page.getByLabel("Code").inputValue(), /^return await depot\.orders\.create/);
  await page.getByLabel("Code").fill(SCRIPT);
  await page.getByLabel("Input").fill('{"bin": "A1"}');
  await page.keyboard.press("Control+Enter");
  await shows(region(page, "Result"), "POLICY_DENIED");
  assert.deepEqual(depot.orders, [], "writes need the box ticked");
  await page.getByLabel("Allow writes").check();
  await button(page, "Run").click();
  await shows(region(page, "Result"), '"reordered": "hinge"');
  assert.deepEqual(depot.orders, [{ sku: "hinge", quantity: 8, supplierId: "s1" }]);
}

async function openRun(page) {
  await link(page, "Open run").click();
  await page.getByRole("heading", { name: INTENT }).waitFor();
  assert.equal((await region(page, "Script").locator("pre").textContent()).trim(), SCRIPT);
  const calls = await region(page, "Calls").locator("tbody tr").allInnerTexts();
  assert.equal(calls.length, 2);
  assert.match(calls[0], /GET \/bins\/A1\/items\s+200/);
  assert.match(calls[1], /write\s+POST \/orders\s+201/);
}

async function filterRuns(page) {
  await visit(page, "/runs");
  await page.getByLabel("Status").focus();
  await page.getByLabel("Status").selectOption("failed");
  await settled(page);
  assert.equal(await page.locator("tbody tr").count(), 1);
  assert.equal(await page.evaluate(() => document.activeElement.id), "filter-status");
  await visit(page, "/");
  await region(page, "Volume").getByRole("img").press("End");
  await region(page, "Volume").locator(".legend b").waitFor();
}

async function rollBack(page, first) {
  await visit(page, "/sources/depot");
  await confirm(page, "Roll back");
  await page.getByRole("row", { name: /Depot 1\.0.*active/ }).waitFor();
  assert.equal(await activeBundle(), first);
}

async function refuseStalePromotion(page, reviewed, other) {
  await visit(page, `/bundles/${reviewed}`);
  await api.send("POST", `/bundles/${other}/promote`);
  await button(page, "Promote").click();
  await button(page.getByRole("dialog"), "Promote").click();
  await shows(page.getByRole("alert"), "The active bundle has changed");
  await page.keyboard.press("Escape");
  await page.locator(`option[value="${other}"]:checked`).waitFor({ state: "attached" });
  assert.equal(await activeBundle(), other);
}

async function switchScripts(page) {
  await visit(page, "/sources/depot");
  await confirm(page, "Turn scripts off");
  assert.equal((await api.send("GET", "/sources/depot")).executeDisabled, true);
  await confirm(page, "Turn scripts on");
  assert.equal((await api.send("GET", "/sources/depot")).executeDisabled, false);
}

async function issueViewerKey(page) {
  await visit(page, "/keys");
  await button(page, "New key").click();
  await page.getByLabel("Name").fill(MARKUP);
  await button(page, "Issue key").click();
  const key = await page.getByRole("dialog").locator("pre").textContent();
  await button(page, "Done").click();
  return key;
}

async function keepMarkupAsText(page, routes) {
  for (const route of routes) {
    await visit(page, route);
    await shows(page.locator("main"), MARKUP);
    assert.equal(await page.locator("[data-injected]").count(), 0, route);
  }
}

async function offerViewerNothing(page, routes) {
  assert.deepEqual(await page.getByRole("navigation", { name: "Main" }).getByRole("link").evaluateAll((links) => links.map((a) => a.hash)), [
    "#/",
    "#/sources",
    "#/runs",
    "#/approvals",
    "#/playground",
  ]);
  // A list of what is allowed, so that a new admin action cannot slip through.
  const harmless = ["Copy", "Refresh", "Open in playground", "Replay", "Search", "Run"];
  for (const route of routes) {
    await visit(page, route);
    assert.doesNotMatch(await page.title(), /^(Not |This page)/, route);
    const offered = await page.locator("main button").allTextContents();
    assert.deepEqual(offered.filter((label) => !harmless.includes(label)), [], route);
    assert.equal(await page.locator('main :is(a[href*="secrets"], a[href*="keys"], [type=checkbox])').count(), 0, route);
  }
  for (const route of ["/keys", "/audit", "/searches", "/sources/depot/secrets"]) {
    await visit(page, route);
    await shows(page, "This page needs the admin role.");
  }
}

async function walk(signIn, depot) {
  const page = await signIn(ownerKey);
  await step("create a source by keyboard, and store its secret", () => createSource(page));

  const manifest = { clientName: "depot", baseUrl: depot.url, auth: { type: "bearer", secret: "DEPOT_TOKEN" } };
  const upload = async (openapi, more) => (await api.upload({ source: "depot", openapi, manifest, repository: "example/depot", ...more })).bundleId;
  const first = await upload(depotSpec(1), { promote: true });
  const second = await upload(depotSpec(2), { branch: "suppliers", pullRequestNumber: 12 });
  const marked = await upload(markedSpec(), { repository: MARKUP, branch: MARKUP });

  await step("review a diff and promote", () => promote(page, second));
  await step("search and run a script", () => runScript(page, depot));
  await step("open the run", () => openRun(page));
  await step("filter runs and read a chart", () => filterRuns(page));
  await step("roll back", () => rollBack(page, first));
  await step("a promotion is refused if the release changed under review", () => refuseStalePromotion(page, second, marked));
  await step("turn scripts off and on", () => switchScripts(page));
  const viewerKey = await step("issue a key", () => issueViewerKey(page));

  const asViewer = client(url, viewerKey);
  const code = `/** @intent ${MARKUP}\n * @context ${MARKUP} */\nthrow new Error("${MARKUP}");`;
  const { runId } = await asViewer.send("POST", "/sources/depot/runs", { code });
  await asViewer.send("GET", "/sources/depot/search?query=zeppelin");
  const shared = ["/sources/depot", `/bundles/${marked}`, "/runs", `/runs/${runId}`];
  const others = ["/searches", "/keys", "/audit", "/playground?query=suppliers", `/runs/${encodeURIComponent(MARKUP)}`];
  await step("markup stays text", () => keepMarkupAsText(page, [...shared, ...others]));

  await step("a long list comes a page at a time", async () => {
    for (let sent = 0; sent < 50; sent++) await api.send("GET", "/sources/depot/search?query=xylophone");
    await visit(page, "/searches");
    await button(page, "Show more").click();
    await link(page, "zeppelin").waitFor();
    assert.equal(await page.locator("tbody tr").count(), 51);
  });

  await step("the client configuration has the address and no key", async () => {
    await visit(page, "/sources/depot/connect");
    const configuration = await region(page, "Client configuration").locator("pre").textContent();
    assert.equal(JSON.parse(configuration).mcpServers.depot.url, `${url}/product-mcp/depot`);
    assert.ok(!configuration.includes(ownerKey));
  });

  const viewer = await signIn(viewerKey, { colorScheme: "dark" });
  const rest = ["/", "/sources", "/sources/depot/connect", "/sources/depot/workflows", "/approvals", `/bundles/${second}`, "/playground"];
  await step("a viewer is offered no admin action", () => offerViewerNothing(viewer, [...shared, ...rest]));

  await step("a revoked key is signed out", async () => {
    await visit(page, "/keys");
    await button(page.getByRole("row").filter({ hasText: MARKUP }), "Revoke").click();
    await button(page.getByRole("dialog"), "Revoke").click();
    await page.getByRole("cell", { name: "revoked" }).waitFor();
    await link(viewer, "Runs").click();
    await shows(viewer.getByRole("alert"), "revoked");
  });

  await step("a session survives a reload, but not signing out", async () => {
    await page.reload();
    await button(page, "Sign out").click();
    await page.getByLabel("API key").waitFor();
    assert.ok(!(await page.evaluate(() => JSON.stringify([sessionStorage, localStorage]))).includes(ownerKey));
  });
}

const depot = await startDepot(token);
try {
  await withConsole(url, (signIn) => walk(signIn, depot));
} finally {
  depot.close();
}
