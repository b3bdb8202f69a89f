// What compiling costs, and how that grows with the spec.

import assert from "node:assert/strict";
import { basename } from "node:path";

import { count, mib, ms, times } from "./support/figures.mjs";
import { largeSpec } from "./support/specs.mjs";
import { medians } from "./support/timing.mjs";

/**
 * @param {import("./support/bench.mjs").Bench} bench
 * @param {string} spec
 */
async function measure(bench, spec) {
  let [peak, printed] = [0, ""];
  const once = async () => {
    const child = bench.stator(["compile", spec, "--json"]);
    // The kernel forgets the high-water mark when the process exits, so it is read until then.
    const watch = setInterval(() => (peak = Math.max(peak, child.memory("VmHWM"))), 2);
    printed = await child.output().finally(() => clearInterval(watch));
  };
  const [time] = await medians([once], { count: 5, seconds: 5 });
  const { bytes, operations } = JSON.parse(printed);
  return { time, peak, bytes, operations: operations.length };
}

/** @type {import("./support/figures.mjs").Measurement} */
export async function* compile(bench) {
  const taken = [];
  for (const size of [1000, 10_000]) {
    const { time, peak, bytes, operations } = await measure(bench, bench.file(largeSpec(size)));
    assert.equal(operations, size);
    taken.push(time);
    yield [`${count(size)} operations, time`, ms(time)];
    yield [`${count(size)} operations, peak memory`, mib(peak)];
    yield [`${count(size)} operations, bundle`, mib(bytes), "under 8 MiB"];
  }
  yield ["time for ten times the operations", times(taken[1] / taken[0]), "about 10×"];

  const given = process.env.BENCH_SPEC;
  if (!given) return;
  const { time, peak, bytes, operations } = await measure(bench, given);
  yield [`${basename(given)} (${count(operations)} operations), time`, ms(time), "under 1 s"];
  yield [`${basename(given)}, peak memory`, mib(peak), "under 300 MiB"];
  yield [`${basename(given)}, bundle`, mib(bytes), "under 8 MiB"];
}
