// What one run costs each part of a cluster, under load.

import { count, micros, perSecond } from "./support/figures.mjs";
import { NO_CALLER_LIMITS, startCluster, upstream } from "./support/platform.mjs";
import { psql } from "./support/services.mjs";
import { load } from "./support/timing.mjs";
import { READ, TRIVIAL, WRITE } from "./support/workloads.mjs";

const WORKLOADS = Object.entries({ "trivial script": TRIVIAL, "one read": READ, "one write": WRITE });
const STORED = "SELECT pg_total_relation_size('audit')";
const LOGGED = "SELECT pg_current_wal_lsn() - '0/0'";

/** @type {import("./support/figures.mjs").Measurement} */
export async function* sizing(bench) {
  const { client, database, processes } = await startCluster(bench, await upstream(bench), NO_CALLER_LIMITS);
  const used = async () => {
    // Reading the list makes the control plane store what it has queued.
    await client.json("/api/runs?limit=1");
    const [stored, logged] = [await psql(bench, database, STORED), await psql(bench, database, LOGGED)].map(Number);
    return { stored, logged, cpu: Object.values(processes).map((child) => child.cpuMs()) };
  };
  for (const [name, script] of WORKLOADS) {
    const run = () => client.run(script);
    await load(run, { clients: 16, count: 1000, seconds: 1 });
    const before = await used();
    const { done, rate } = await load(run, { clients: 16, count: 50_000, seconds: 5 });
    const after = await used();
    yield [`${name}, 16 clients`, perSecond(rate)];
    for (const [at, part] of Object.keys(processes).entries()) {
      yield [`${name}, CPU time of ${part}`, micros((after.cpu[at] - before.cpu[at]) / done)];
    }
    yield [`${name}, bytes stored`, count(Math.round((after.stored - before.stored) / done))];
    yield [`${name}, bytes of write-ahead log`, count(Math.round((after.logged - before.logged) / done))];
  }
}
