// Lexical search of a large spec, and how soon after launch it answers.

import assert from "node:assert/strict";
import { basename } from "node:path";

import { mib, ms } from "./support/figures.mjs";
import { serve, upstream } from "./support/platform.mjs";
import { largeSpec } from "./support/specs.mjs";
import { median } from "./support/timing.mjs";

const VERBS = ["list the", "create a", "remove one", "change the owner of a", "find the state of my"];
const NOUNS = ["member", "label", "review", "webhook", "token", "billing report", "network policy", "comment"];
const QUERIES = VERBS.flatMap((verb) => NOUNS.map((noun) => `${verb} ${noun}`));

/**
 * @param {import("./support/client.mjs").Client} client
 * @param {string} query
 */
async function find(client, query) {
  const { isError, _meta } = await client.tool("search_sdk", { query });
  assert.ok(!isError && _meta.operations.length > 0, `Nothing was found for "${query}".`);
}

/** @type {import("./support/figures.mjs").Measurement} */
export async function* search(bench) {
  const baseUrl = await upstream(bench);
  // This start fills the engine's cache, so that the figures do not depend on what ran before.
  await (await serve(bench, baseUrl)).child.stop();

  const given = process.env.BENCH_SPEC;
  const specs = [{ name: "10,000 operations", spec: bench.file(largeSpec(10_000)), target: "" }];
  if (given) specs.push({ name: basename(given), spec: given, target: "under 2 ms" });
  for (const { name, spec, target } of specs) {
    const launched = performance.now();
    const { child, client } = await serve(bench, baseUrl, { spec });
    await find(client, QUERIES[0]);
    yield [`${name}, launch to first search`, ms(performance.now() - launched)];
    yield [`${name}, memory then`, mib(child.memory())];

    for (const query of QUERIES) await find(client, query);
    /** @type {{items: {durationMs: number}[]}} */
    const { items } = await client.json(`/api/audit?kind=search&limit=${QUERIES.length}`);
    assert.equal(items.length, QUERIES.length);
    yield [`${name}, median search in the server`, ms(median(items.map((item) => item.durationMs))), target];
    await child.stop();
  }
}
