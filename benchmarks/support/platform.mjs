// Starts Stator, as one process or as a cluster, and the API that its scripts call.

import { randomBytes } from "node:crypto";
import { join } from "node:path";

import { freePort } from "./bench.mjs";
import { Client } from "./client.mjs";
import { nats, postgres } from "./services.mjs";
import { itemsSpec } from "./specs.mjs";
import { until } from "./timing.mjs";
import { TRIVIAL } from "./workloads.mjs";

/** @import { Bench, Settings } from "./bench.mjs" */

const OWNER_KEY = `amt_bench_${randomBytes(20).toString("hex")}`;
export const NO_CALLER_LIMITS = { STATOR_CALLER_RUNS_PER_MINUTE: "0", STATOR_CALLER_CONCURRENCY: "0" };

/**
 * Starts a mock back end, by default the HTTP API, and gives its URL.
 * @param {Bench} bench
 */
export async function upstream(bench, program = "upstream.mjs") {
  const child = bench.start(process.execPath, [join(import.meta.dirname, program)]);
  await child.ready(async () => child.stdout.endsWith("\n"));
  return child.stdout.trim();
}

/**
 * @param {Bench} bench
 * @param {string[]} args
 * @param {Settings} settings
 */
async function launch(bench, args, settings) {
  const address = `127.0.0.1:${await freePort()}`;
  const child = bench.stator(args, { STATOR_LISTEN: address, STATOR_EGRESS_ALLOW: "127.0.0.1/32", ...settings });
  const client = new Client(`http://${address}`, OWNER_KEY);
  await child.ready(async () => (await client.send("/ready")).status === 200);
  return { child, client };
}

/**
 * `stator serve` with the source `api`. It has a data folder, so runs are recorded as they are in use.
 * @param {Bench} bench
 * @param {string} baseUrl
 * @param {{spec?: string, settings?: Settings}} options
 */
export function serve(bench, baseUrl, { spec = bench.file(itemsSpec()), settings } = {}) {
  const args = ["serve", "--openapi", spec, "--base-url", baseUrl, "--data-dir", bench.folder()];
  return launch(bench, args, { STATOR_BOOTSTRAP_KEY: OWNER_KEY, ...settings });
}

/**
 * A control plane and one worker over Postgres and NATS, with the source `api`. The client is the owner's.
 * @param {Bench} bench
 * @param {string} baseUrl
 * @param {Settings} settings
 */
export async function startCluster(bench, baseUrl, settings = {}) {
  const [bus, store] = [await nats(bench), await postgres(bench)];
  const shared = { STATOR_NATS_URL: bus.url, STATOR_WORKER_TOKEN: randomBytes(32).toString("hex") };
  const grpc = `127.0.0.1:${await freePort()}`;
  const { client, child } = await launch(bench, ["control-plane"], {
    ...shared,
    STATOR_DATABASE_URL: store.url,
    STATOR_BUNDLE_STORE: bench.folder(),
    STATOR_SECRET_KEY: randomBytes(32).toString("hex"),
    STATOR_BOOTSTRAP_KEY: OWNER_KEY,
    STATOR_GRPC_LISTEN: grpc,
    ...settings,
  });
  const worker = await launch(bench, ["worker", "--control-plane-url", `http://${grpc}`], shared);
  await client.publish("api", itemsSpec(), { baseUrl });
  await until("the worker to take a run", () => client.run(TRIVIAL));
  const processes = { "control plane": child, worker: worker.child, NATS: bus.server, Postgres: store.server };
  return { client, database: store.url, processes };
}
