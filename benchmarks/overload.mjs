// Whether throughput holds past capacity, and how soon the excess is refused.

import { setTimeout as sleep } from "node:timers/promises";

import { count, ms, perSecond, times } from "./support/figures.mjs";
import { serve, upstream } from "./support/platform.mjs";
import { load, median } from "./support/timing.mjs";
import { SLOW, SLOW_MS } from "./support/workloads.mjs";

const PLACES = 8;

/**
 * @param {import("./support/client.mjs").Client} client
 * @param {number} clients
 */
async function offer(client, clients) {
  /** @type {number[]} */
  const refusals = [];
  const attempt = async () => {
    const start = performance.now();
    if (await client.run(SLOW, { allowed: "AT_CAPACITY" })) return;
    refusals.push(performance.now() - start);
    // A refused client keeps the pace of a served one, so the load on offer follows the number of clients.
    await sleep(SLOW_MS);
  };
  const { done, seconds } = await load(attempt, { clients, count: 50_000, seconds: 3 });
  return { served: (done - refusals.length) / seconds, refusals };
}

/** @type {import("./support/figures.mjs").Measurement} */
export async function* overload(bench) {
  const settings = { STATOR_MAX_RUNS: String(PLACES), STATOR_MAX_QUEUED: String(PLACES) };
  const { client } = await serve(bench, await upstream(bench), { settings });
  const full = await offer(client, PLACES);
  yield [`${PLACES} places and ${PLACES} clients, runs of ${SLOW_MS} ms`, perSecond(full.served)];
  const past = await offer(client, PLACES * 8);
  const ratio = times(past.served / full.served);
  yield [`the same, ${PLACES * 8} clients`, `${perSecond(past.served)} (${ratio})`, "about 1×"];
  yield [`median time of ${count(past.refusals.length)} refusals`, ms(median(past.refusals))];
}
