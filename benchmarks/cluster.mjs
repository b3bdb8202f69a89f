// What NATS and a separate worker add to a run, and what the journal adds to a write.

import { ms } from "./support/figures.mjs";
import { NO_CALLER_LIMITS, serve, startCluster, upstream } from "./support/platform.mjs";
import { medians } from "./support/timing.mjs";
import { READ, TRIVIAL, WRITE } from "./support/workloads.mjs";

/** @type {import("./support/figures.mjs").Measurement} */
export async function* cluster(bench) {
  const baseUrl = await upstream(bench);
  const single = await serve(bench, baseUrl);
  const { client } = await startCluster(bench, baseUrl, NO_CALLER_LIMITS);

  const [near, far] = await medians([() => single.client.run(TRIVIAL), () => client.run(TRIVIAL)]);
  yield ["trivial median under `serve`", ms(near)];
  yield ["added by the cluster", ms(far - near), "under 1 ms"];

  const [read, write] = await medians([() => client.run(READ), () => client.run(WRITE)]);
  yield ["a run of one read", ms(read)];
  yield ["added by a journalled write", ms(write - read), "under 3 ms"];
}
