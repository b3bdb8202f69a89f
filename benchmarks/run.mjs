// Runs measurements, and prints their figures as a Markdown table. Needs Linux, for /proc.

import { existsSync } from "node:fs";
import { resolve } from "node:path";

import { busy } from "./busy.mjs";
import { cluster } from "./cluster.mjs";
import { compile } from "./compile.mjs";
import { connectors } from "./connectors.mjs";
import { diff } from "./diff.mjs";
import { fairness } from "./fairness.mjs";
import { memory } from "./memory.mjs";
import { overload } from "./overload.mjs";
import { policy } from "./policy.mjs";
import { recording } from "./recording.mjs";
import { records } from "./records.mjs";
import { runs } from "./runs.mjs";
import { scale } from "./scale.mjs";
import { search } from "./search.mjs";
import { sizing } from "./sizing.mjs";
import { Bench } from "./support/bench.mjs";

/** @type {Record<string, import("./support/figures.mjs").Measurement>} */
const MEASUREMENTS = { runs, busy, compile, search, diff, scale, cluster, sizing, fairness, policy, connectors, recording, records, memory, overload };

const [binary, ...names] = process.argv.slice(2);
if (!binary || !existsSync(binary) || !names.every((name) => Object.hasOwn(MEASUREMENTS, name))) {
  console.error(`Usage: node benchmarks/run.mjs BINARY [NAME...]

BINARY is a release build of stator. With no name, all of these are run:
  ${Object.keys(MEASUREMENTS).join(" ")}

BENCH_SPEC            One more spec for compile and search
BENCH_OLD, BENCH_NEW  The specs for diff, in place of generated ones
BENCH_RECORDS         How many run records to make, in place of a million (about 2 GB on disk)`);
  process.exit(2);
}

const bench = new Bench(resolve(binary));
process.on("exit", () => bench.close());
for (const signal of ["SIGINT", "SIGTERM"]) {
  process.on(signal, () => bench.stopAll().then(() => process.exit(1)));
}

console.log("| Figure | Value | Target |\n|---|---|---|");
for (const name of names.length > 0 ? names : Object.keys(MEASUREMENTS)) {
  try {
    for await (const [figure, value, target = ""] of MEASUREMENTS[name](bench)) {
      console.log(`| \`${name}\`: ${figure} | ${value} | ${target} |`);
    }
  } catch (error) {
    console.log(`| \`${name}\` | failed | |`);
    console.error(error);
    process.exitCode = 1;
  }
  await bench.stopAll();
}
