// What a run costs under `serve`.

import { mib, ms, perSecond } from "./support/figures.mjs";
import { serve, upstream } from "./support/platform.mjs";
import { load, medians } from "./support/timing.mjs";
import { BULK, TRIVIAL, chain } from "./support/workloads.mjs";

const WORKLOADS = Object.entries({ "trivial script": TRIVIAL, "chain of 10 calls": chain(10), "1 MB reply": BULK });

/** @type {import("./support/figures.mjs").Measurement} */
export async function* runs(bench) {
  const baseUrl = await upstream(bench);
  // The first start compiles the engine, which later starts find in the cache.
  const first = await serve(bench, baseUrl);
  await first.client.run(TRIVIAL);
  await first.child.stop();

  const { child, client } = await serve(bench, baseUrl);
  await client.run(TRIVIAL);
  yield ["idle memory, after one run", mib(child.memory())];
  for (const [name, script] of WORKLOADS) {
    const run = () => client.run(script);
    const [median] = await medians([run]);
    yield [`${name}, median`, ms(median)];
    const before = child.cpuMs();
    const { done, rate } = await load(run, { clients: 16, count: 50_000, seconds: 3 });
    yield [`${name}, 16 clients`, perSecond(rate)];
    yield [`${name}, Stator's CPU time for a run`, ms((child.cpuMs() - before) / done)];
  }
  yield ["peak memory", mib(child.memory("VmHWM"))];
}
