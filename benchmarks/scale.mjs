// Whether a run's cost depends on the size of its API, or on the number of sources.

import { ms, times } from "./support/figures.mjs";
import { serve, upstream } from "./support/platform.mjs";
import { itemsSpec } from "./support/specs.mjs";
import { medians } from "./support/timing.mjs";
import { READ } from "./support/workloads.mjs";

const SOURCES = 1000;

/** @type {import("./support/figures.mjs").Measurement} */
export async function* scale(bench) {
  const baseUrl = await upstream(bench);
  const small = await serve(bench, baseUrl);
  const large = await serve(bench, baseUrl, { spec: bench.file(itemsSpec(10_000)) });
  const base = () => small.client.run(READ);
  const [few, many] = await medians([base, () => large.client.run(READ)]);
  yield ["a run of one call, 10 operations", ms(few)];
  yield ["the same, 10,000 operations", `${ms(many)} (${times(many / few)})`, "about 1×"];
  await large.child.stop();

  const { client } = await serve(bench, baseUrl);
  const sources = ["api"];
  while (sources.length < SOURCES) {
    const source = `source-${sources.length}`;
    // A manifest of its own gives each source a bundle of its own.
    await client.publish(source, itemsSpec(), { baseUrl, vendorName: source });
    await client.run(READ, { source });
    sources.push(source);
  }
  let turn = 0;
  const spread = () => client.run(READ, { source: sources[turn++ % SOURCES] });
  const [one, all] = await medians([base, spread], { count: 3 * SOURCES, seconds: 4 });
  yield ["a run of one call, 1 source", ms(one)];
  yield ["the same, over 1,000 sources in turn", `${ms(all)} (${times(all / one)})`, "about 1×"];
}
