// What a Cedar policy adds to each call.

import assert from "node:assert/strict";

import { micros } from "./support/figures.mjs";
import { serve, upstream } from "./support/platform.mjs";
import { itemsSpec } from "./support/specs.mjs";
import { medians } from "./support/timing.mjs";
import { chain } from "./support/workloads.mjs";

const CALLS = 100;
const CEDAR = [
  "permit(principal, action, resource);",
  ...["read", "write", "delete"].map(
    (category) => `forbid(principal, action == Action::"${category}", resource)
      when { context.arguments has id && context.arguments.id == "x" };`,
  ),
].join("\n");
const FORBIDDEN = { code: `return await api.items.delete({ id: "x" });`, value: { id: "x" } };

/** @type {import("./support/figures.mjs").Measurement} */
export async function* policy(bench) {
  const baseUrl = await upstream(bench);
  const { client } = await serve(bench, baseUrl);
  await client.publish("open", itemsSpec(), { baseUrl });
  await client.publish("guarded", itemsSpec(), { baseUrl, policy: { cedar: CEDAR } });
  const ran = await client.run(FORBIDDEN, { source: "guarded", allowed: "POLICY_DENIED" });
  assert.ok(!ran, "The policy is not in force.");

  const script = chain(CALLS);
  const jobs = ["open", "guarded"].map((source) => () => client.run(script, { source }));
  const [open, guarded] = await medians(jobs, { count: 300, seconds: 4 });
  yield ["a call with no policy", micros(open / CALLS)];
  yield ["added to a call by four Cedar rules", micros((guarded - open) / CALLS), "under 50 µs"];
}
