// Memory held by runs that wait, and whether it grows with the runs that have ended.

import { Client } from "./support/client.mjs";
import { count, mib, times } from "./support/figures.mjs";
import { serve, upstream } from "./support/platform.mjs";
import { load, until } from "./support/timing.mjs";
import { HELD, TRIVIAL } from "./support/workloads.mjs";

const WAITING = 256;

/**
 * @param {import("./support/bench.mjs").Bench} bench
 * @param {string} baseUrl
 */
async function whileWaiting(bench, baseUrl) {
  const { child, client } = await serve(bench, baseUrl);
  const api = new Client(baseUrl, "");
  const measure = async () => {
    await until(`${WAITING} calls to arrive`, async () => (await api.json("/held")) === WAITING);
    const resident = child.memory();
    await api.json("/release");
    return resident;
  };
  const [resident] = await Promise.all([measure(), ...Array.from({ length: WAITING }, () => client.run(HELD))]);
  await child.stop();
  return resident;
}

/** @type {import("./support/figures.mjs").Measurement} */
export async function* memory(bench) {
  const baseUrl = await upstream(bench);
  yield [`${WAITING} runs waiting on an API`, mib(await whileWaiting(bench, baseUrl)), "under 1 GiB"];

  const { child, client } = await serve(bench, baseUrl);
  const run = () => client.run(TRIVIAL);
  // A slow machine stops short of the count, so each figure names the count that it reached.
  const first = await load(run, { clients: 16, count: 20_000, seconds: 20 });
  const early = child.memory();
  yield [`after ${count(first.done)} runs`, mib(early)];
  const rest = await load(run, { clients: 16, count: 200_000 - first.done, seconds: 90 });
  const late = child.memory();
  yield [`after ${count(first.done + rest.done)} runs`, `${mib(late)} (${times(late / early)})`, "about 1×"];
}
