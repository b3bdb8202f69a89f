// Whether scripts that never pause delay the others.

import assert from "node:assert/strict";

import { ms } from "./support/figures.mjs";
import { serve, upstream } from "./support/platform.mjs";
import { medians, until } from "./support/timing.mjs";
import { TRIVIAL } from "./support/workloads.mjs";

const ENDLESS = { code: "for (;;) {}", value: null };

/** @type {import("./support/figures.mjs").Measurement} */
export async function* busy(bench) {
  const { child, client } = await serve(bench, await upstream(bench), { settings: { STATOR_TIMEOUT_MS: "4000" } });
  const trivial = () => client.run(TRIVIAL);
  const [quiet] = await medians([trivial], { count: 1000, seconds: 1 });
  yield ["trivial median, alone", ms(quiet)];

  let looping = true;
  const loop = () => client.run(ENDLESS, { allowed: "TIMEOUT" }).finally(() => (looping = false));
  const beside = async () => {
    const before = child.cpuMs();
    await until("the loops to start", async () => child.cpuMs() > before + 200);
    const [median] = await medians([trivial]);
    assert.ok(looping, "A loop ended before the measurement did.");
    return median;
  };
  const [median] = await Promise.all([beside(), loop(), loop()]);
  yield ["trivial median, beside two endless loops", ms(median), "under 10 ms"];
}
