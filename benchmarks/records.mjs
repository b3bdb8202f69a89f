// How quick the lists, the charts and an impact are with a million run records on Postgres.

import assert from "node:assert/strict";

import { count, ms } from "./support/figures.mjs";
import { SPAN_MS, addHistory } from "./support/history.mjs";
import { NO_CALLER_LIMITS, startCluster, upstream } from "./support/platform.mjs";
import { itemsSpec } from "./support/specs.mjs";
import { load, medians } from "./support/timing.mjs";
import { READ } from "./support/workloads.mjs";

const RECORDS = Number(process.env.BENCH_RECORDS || 1_000_000);
/** As many as an impact reads. They are really run, so that no two have one script. */
const RECENT = 1000;

/** @type {import("./support/figures.mjs").Measurement} */
export async function* records(bench) {
  const baseUrl = await upstream(bench);
  const { client, database } = await startCluster(bench, baseUrl, NO_CALLER_LIMITS);
  await client.publish("quiet", itemsSpec(), { baseUrl });
  const rare = await client.caller("rare");
  const model = async (caller = client, source = "api", code = READ.code) =>
    (await caller.json(`/api/sources/${source}/runs`, JSON.stringify({ code }))).runId;
  /** @type {[string, number][]} */
  const models = [
    // Fewer runs than a page holds, so that no scan can stop early.
    [await model(rare), Math.ceil(RECORDS / 10)],
    [await model(client, "quiet"), 1000],
    [await model(client, "api", `throw new Error("No stock.");`), 50],
    [await model(), 1],
  ];
  await load(() => client.run(READ), { clients: 4, count: RECENT, seconds: 10 });
  // Reading the list makes the control plane store what it has queued.
  await client.json("/api/runs?limit=1");
  await addHistory(bench, database, RECORDS, models);

  const renamed = JSON.parse(JSON.stringify(itemsSpec()).replace('"items/get"', '"items/read"'));
  const { bundleId } = await client.upload({ source: "api", openapi: renamed, manifest: { baseUrl } });
  const old = await client.json(`/api/runs?until=${new Date(Date.now() - SPAN_MS * 0.9).toISOString()}`);
  const [me, rareMe] = [await client.json("/api/me"), await rare.json("/api/me")];
  /** Each with the field that must not be empty, or the figure would be that of finding nothing. */
  const reads = {
    "the list of runs": ["/runs", "items"],
    "the list, by a source with one run in 1,000": ["/runs?source=quiet", "items"],
    "the list, by status": ["/runs?status=failed", "items"],
    "the list, by the busiest caller": [`/runs?caller=${me.id}`, "items"],
    "the list, by a caller with 11 runs": [`/runs?caller=${rareMe.id}`, "items"],
    "the list, nine tenths of the way down": [`/runs?cursor=${old.nextCursor}`, "items"],
    "one run": [`/runs/${old.items[0].id}`, "code"],
    "the charts of 24 hours": ["/stats", "errors"],
    "the charts of 30 days": ["/stats?hours=720", "errors"],
    "the impact of a breaking release": [`/bundles/${bundleId}/impact`, "scripts"],
  };
  yield ["run records", count(RECORDS)];
  for (const [name, [route, field]] of Object.entries(reads)) {
    const read = async () => assert.ok((await client.json(`/api${route}`))[field].length, route);
    const [median] = await medians([read], { count: 100, seconds: 2 });
    yield [name, ms(median)];
  }
}
