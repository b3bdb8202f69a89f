// One child process, and what the kernel says it uses.

import { spawn } from "node:child_process";
import { readFileSync } from "node:fs";

import { until } from "./timing.mjs";

/** /proc counts CPU time in hundredths of a second, whatever the kernel's own clock rate. */
const TICK_MS = 10;

/**
 * User and system time so far, over all threads and children.
 * @param {string} pid
 * @returns {number}
 */
function cpuMsOf(pid) {
  const read = (/** @type {string} */ file) => {
    try {
      return readFileSync(`/proc/${pid}/${file}`, "utf8");
    } catch {
      // A child that has just ended is counted with its parent.
      return "";
    }
  };
  const stat = read("stat");
  const own = stat.slice(stat.lastIndexOf(")") + 2).split(" ").slice(11, 15).map((ticks) => Number(ticks) * TICK_MS);
  const children = read(`task/${pid}/children`).split(" ").filter(Boolean);
  return [...own, ...children.map(cpuMsOf)].reduce((sum, time) => sum + time, 0);
}

export class Child {
  stdout = "";
  stderr = "";
  running = true;

  /**
   * @param {string} program
   * @param {string[]} args
   * @param {import("node:child_process").SpawnOptionsWithoutStdio} options
   */
  constructor(program, args, options) {
    this.program = program;
    this.stopSignal = options.killSignal ?? "SIGKILL";
    this.process = spawn(program, args, options);
    this.process.stdout.setEncoding("utf8").on("data", (text) => (this.stdout += text));
    this.process.stderr.setEncoding("utf8").on("data", (text) => (this.stderr = (this.stderr + text).slice(-4000)));
    this.process.on("error", (error) => (this.stderr += error.message));
    this.process.on("close", () => (this.running = false));
    /** @type {Promise<number | null>} */
    this.ended = new Promise((resolve) => this.process.on("close", resolve));
  }

  /** @param {() => Promise<boolean>} check */
  async ready(check) {
    await until(`${this.program} to start`, async () => !this.running || check());
    if (!this.running) throw new Error(`${this.program} did not start: ${this.stderr}`);
  }

  /** What a command prints, once it has succeeded. */
  async output() {
    const limit = setTimeout(() => this.stop(), 60_000);
    const code = await this.ended;
    clearTimeout(limit);
    if (code !== 0) throw new Error(`${this.program} ended with ${code ?? "a signal"}: ${this.stderr}`);
    return this.stdout;
  }

  stop() {
    if (this.running && this.process.pid) this.process.kill(this.stopSignal);
    return this.ended;
  }

  cpuMs() {
    return cpuMsOf(String(this.process.pid));
  }

  /**
   * Resident bytes, now or at their peak. A process that has just exited has none.
   * @param {"VmRSS" | "VmHWM"} field
   */
  memory(field = "VmRSS") {
    if (this.process.exitCode !== null || this.process.signalCode !== null) return 0;
    const status = readFileSync(`/proc/${this.process.pid}/status`, "utf8");
    return Number(status.match(`${field}:\\s*(\\d+)`)?.[1] ?? 0) * 1024;
  }
}
