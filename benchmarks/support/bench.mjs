// Owns the processes and files that measurements make, so that none outlives the benchmark.

import { once } from "node:events";
import { chmodSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";

import { Child } from "./child.mjs";

/** @typedef {Record<string, string>} Settings */

/** The shell's own settings would change what is measured, or point it at a real installation. */
const INHERITED = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^(STATOR_|OTEL_|PG)/.test(name)),
);

export class Bench {
  /** @type {Child[]} */
  #children = [];
  #scratch = mkdtempSync(join(tmpdir(), "stator-bench-"));

  /** @param {string} binary */
  constructor(binary) {
    this.binary = binary;
    // Postgres may run as another user, who must be able to reach its folder.
    chmodSync(this.#scratch, 0o711);
  }

  folder() {
    return mkdtempSync(join(this.#scratch, "folder-"));
  }

  /** @param {unknown} document */
  file(document) {
    const path = join(this.folder(), "document.json");
    writeFileSync(path, JSON.stringify(document));
    return path;
  }

  /**
   * @param {string} program
   * @param {string[]} args
   * @param {import("node:child_process").SpawnOptionsWithoutStdio} options
   */
  start(program, args, options = {}) {
    const child = new Child(program, args, { ...options, env: { ...INHERITED, ...options.env } });
    this.#children.push(child);
    return child;
  }

  /**
   * @param {string[]} args
   * @param {Settings} settings
   */
  stator(args, settings = {}) {
    return this.start(this.binary, args, { env: { STATOR_CACHE_DIR: join(this.#scratch, "cache"), ...settings } });
  }

  async stopAll() {
    await Promise.all(this.#children.splice(0).map((child) => child.stop()));
  }

  close() {
    for (const child of this.#children) child.stop();
    rmSync(this.#scratch, { recursive: true, force: true, maxRetries: 5 });
  }
}

export async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = /** @type {import("node:net").AddressInfo} */ (server.address());
  await once(server.close(), "close");
  return String(port);
}
