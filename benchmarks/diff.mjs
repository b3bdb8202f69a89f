// How long two large specs take to compare, compiling both included.

import assert from "node:assert/strict";
import { basename } from "node:path";

import { count, ms } from "./support/figures.mjs";
import { largeSpec } from "./support/specs.mjs";
import { medians } from "./support/timing.mjs";

const CHANGED_RESOURCES = 100;

/** @type {import("./support/figures.mjs").Measurement} */
export async function* diff(bench) {
  const given = [process.env.BENCH_OLD, process.env.BENCH_NEW].filter(Boolean).map(String);
  assert.notEqual(given.length, 1, "Set both BENCH_OLD and BENCH_NEW, or neither.");
  const generated = given.length === 0;
  const specs = generated ? [0, CHANGED_RESOURCES].map((changed) => bench.file(largeSpec(10_000, changed))) : given;

  let printed = "";
  const compare = async () => (printed = await bench.stator(["diff", ...specs, "--json"]).output());
  const [time] = await medians([compare], { count: 3, seconds: 5 });
  const { breaking, changes } = JSON.parse(printed);
  if (generated) assert.ok(breaking && changes.length >= CHANGED_RESOURCES, "The diff missed changes.");
  const name = generated ? "10,000 operations" : given.map((path) => basename(path)).join(" to ");
  yield [`${name}, ${count(changes.length)} changes`, ms(time), generated ? "" : "under 2 s"];
}
