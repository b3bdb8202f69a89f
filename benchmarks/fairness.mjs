// What one caller's flood does to another caller, under a cluster's default limits.

import assert from "node:assert/strict";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

import { ms, perSecond, times } from "./support/figures.mjs";
import { startCluster, upstream } from "./support/platform.mjs";
import { median, timed } from "./support/timing.mjs";
import { TRIVIAL } from "./support/workloads.mjs";

/** One default burst, so that the polite caller is never refused. */
const POLITE_RUNS = 60;
const FLOOD_SECONDS = 6;

/** @param {import("./support/client.mjs").Client} client */
async function politeMedian(client) {
  const samples = [];
  while (samples.length < POLITE_RUNS) {
    samples.push(await timed(() => client.run(TRIVIAL)));
    await sleep(25);
  }
  return median(samples);
}

/** @type {import("./support/figures.mjs").Measurement} */
export async function* fairness(bench) {
  const { client: owner } = await startCluster(bench, await upstream(bench));
  const [before, during, greedy] = await Promise.all(["before", "during", "greedy"].map((name) => owner.caller(name)));
  const quiet = await politeMedian(before);
  yield ["a caller's median, alone", ms(quiet)];

  const args = [join(import.meta.dirname, "support/flood.mjs"), owner.url, String(FLOOD_SECONDS)];
  const flood = bench.start(process.execPath, args, { env: { FLOOD_KEY: greedy.key } });
  await flood.ready(async () => flood.stdout !== "");
  const flooded = await politeMedian(during);
  assert.ok(flood.running, `The flood ended before the measurement did. ${flood.stderr}`);
  yield ["the same, beside another's flood", `${ms(flooded)} (${times(flooded / quiet)})`, "under 3×"];

  const { rate, refused } = JSON.parse((await flood.output()).split("\n")[1]);
  yield ["the flood, from 32 clients", `${perSecond(rate)}, ${(refused * 100).toFixed(1)}% refused`];
}
