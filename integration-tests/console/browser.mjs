// Starts Chromium and signs in to the console, for any test of it.

import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { chromium } from "playwright-core";

// Without these, Chromium calls its vendor's servers whenever it starts.
const OFFLINE = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking", "--disable-component-update", "--disable-sync"];

function findChromium() {
  const found = process.env.PATH.split(delimiter).map((folder) => join(folder, "chromium")).find(existsSync);
  return found ?? assert.fail("There is no `chromium` on PATH.");
}

export const button = (scope, name) => scope.getByRole("button", { name, exact: true });
export const link = (scope, name) => scope.getByRole("link", { name, exact: true });
export const region = (page, name) => page.getByRole("region", { name, exact: true });
export const shows = (scope, text) => scope.getByText(text).first().waitFor();

export async function step(name, action) {
  console.log(name);
  return action();
}

/** Waits until the page that the address names is drawn. */
export async function settled(page) {
  await page.evaluate(() => new Promise(requestAnimationFrame));
  await page.locator('main[aria-busy="false"]').waitFor();
}

/** Goes to a route such as `/runs`, and draws it afresh even if it is the one shown. */
export async function visit(page, route) {
  await page.evaluate((hash) => {
    history.pushState(null, "", hash);
    dispatchEvent(new HashChangeEvent("hashchange"));
  }, `#${route}`);
  await settled(page);
}

/** Presses a button, and then the one that confirms it in the dialog. */
export async function confirm(page, label, confirmation = label) {
  await page.getByRole("button", { name: label, exact: true }).click();
  await page.getByRole("dialog").getByRole("button", { name: confirmation, exact: true }).click();
  await page.getByRole("dialog").waitFor({ state: "detached" });
  await settled(page);
}

/** Collects what must never happen on any page. */
async function watch(page, url, problems) {
  page.on("pageerror", (error) => problems.push(`page error: ${error.stack}`));
  page.on("console", (message) => {
    // The API's refusals are logged too, and tests ask for those.
    const refusal = message.text().includes("status of 4") && message.location().url.startsWith(`${url}/api/`);
    if (message.type() === "error" && !refusal) problems.push(`console: ${message.text()} (${message.location().url})`);
  });
  page.on("request", (request) => request.url().startsWith(`${url}/`) || problems.push(`request to ${request.url()}`));
  await page.addInitScript(() =>
    addEventListener("securitypolicyviolation", (event) => console.error(`CSP violation: ${event.violatedDirective} ${event.blockedURI}`)),
  );
}

/**
 * Runs `test(signIn)`, where `signIn(key, {address?, ...contextOptions}?)` gives a page with a session of its own.
 * Fails on any script error, policy violation or request to another server.
 */
export async function withConsole(url, test) {
  const browser = await chromium.launch({ executablePath: findChromium(), args: OFFLINE });
  const problems = [];
  async function signIn(key, { address = `${url}/console/`, ...options } = {}) {
    const page = await browser.newPage({ viewport: { width: 1280, height: 800 }, locale: "en-US", ...options });
    page.setDefaultTimeout(30_000);
    await watch(page, url, problems);
    const response = await page.goto(address);
    assert.match(response.headers()["content-security-policy"] ?? "", /default-src 'none'/);
    await page.getByLabel("API key").fill(key);
    await page.keyboard.press("Enter");
    await settled(page);
    return page;
  }
  try {
    await test(signIn);
  } finally {
    await browser.close();
    for (const problem of problems) console.error(problem);
  }
  assert.deepEqual(problems, []);
}
