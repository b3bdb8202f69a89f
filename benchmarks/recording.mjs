// What it costs to record every run in case it fails, which is the default.

import { perSecond, percent } from "./support/figures.mjs";
import { serve, upstream } from "./support/platform.mjs";
import { itemsSpec } from "./support/specs.mjs";
import { inTurns, load } from "./support/timing.mjs";
import { chain } from "./support/workloads.mjs";

/** @type {import("./support/figures.mjs").Measurement} */
export async function* recording(bench) {
  const baseUrl = await upstream(bench);
  const { client } = await serve(bench, baseUrl);
  await client.publish("recorded", itemsSpec(), { baseUrl });
  // Without `policy.approve` no run can pause, so nothing is recorded.
  await client.publish("unrecorded", itemsSpec(), { baseUrl, record: "paused" });

  const script = chain(10);
  /** @param {string} source */
  const rate = (source) => async () => (await load(() => client.run(script, { source }), { clients: 16, count: 20_000, seconds: 0.25 })).rate;
  // Many short rounds, since the machine's noise is larger than the difference.
  const [without, recorded] = await inTurns([rate("unrecorded"), rate("recorded")], { count: 30, seconds: 20 });
  yield ["chain of 10 calls, 16 clients, `record: paused`", perSecond(without)];
  yield ["the same, with the default recording", perSecond(recorded)];
  yield ["throughput lost to the default recording", percent(1 - recorded / without), "under 5%"];
}
