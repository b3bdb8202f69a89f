// Ways to time a job. Each is bounded in count and in time.

import { setTimeout as sleep } from "node:timers/promises";

/** @typedef {() => Promise<unknown>} Job */
/** @typedef {{count: number, seconds: number}} Bounds */

/** @param {number[]} values */
export function median(values) {
  if (values.length === 0) throw new Error("Nothing was measured.");
  return values.toSorted((a, b) => a - b)[values.length >> 1];
}

/**
 * Milliseconds that one job takes.
 * @param {Job} job
 */
export async function timed(job) {
  const start = performance.now();
  await job();
  return performance.now() - start;
}

/**
 * Repeats a job from several clients, each of which waits for its reply before it asks again.
 * @param {Job} job
 * @param {Bounds & {clients: number}} bounds
 */
export async function load(job, { clients, count, seconds }) {
  const end = performance.now() + seconds * 1000;
  let done = 0;
  const client = async () => {
    while (done < count && performance.now() < end) {
      done++;
      await job();
    }
  };
  const took = await timed(() => Promise.all(Array.from({ length: clients }, client)));
  return { done, seconds: took / 1000, rate: (done * 1000) / took };
}

/**
 * The median of what each job measures. They take turns, so that the machine's noise falls on all alike.
 * The first tenth is left out as warm-up.
 * @param {(() => Promise<number>)[]} jobs
 * @param {Bounds} bounds
 */
export async function inTurns(jobs, bounds) {
  const samples = jobs.map(() => /** @type {number[]} */ ([]));
  const round = async () => {
    for (const [at, job] of jobs.entries()) samples[at].push(await job());
  };
  await load(round, { clients: 1, ...bounds });
  return samples.map((taken) => median(taken.slice(Math.floor(taken.length / 10))));
}

/**
 * The median milliseconds of each job, taken in turns.
 * @param {Job[]} jobs
 * @param {Bounds} bounds
 */
export function medians(jobs, bounds = { count: 2000, seconds: 2 }) {
  return inTurns(jobs.map((job) => () => timed(job)), bounds);
}

/**
 * Polls until `check` holds. A rejection counts as not yet.
 * @param {string} what
 * @param {() => Promise<boolean>} check
 */
export async function until(what, check) {
  const end = performance.now() + 30_000;
  while (!(await check().catch(() => false))) {
    if (performance.now() > end) throw new Error(`Waited 30 s for ${what}.`);
    await sleep(5);
  }
}
