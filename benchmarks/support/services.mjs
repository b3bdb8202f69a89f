// Starts a private Postgres and NATS.

import { execFileSync } from "node:child_process";
import { chownSync, existsSync, readdirSync } from "node:fs";
import { join } from "node:path";

import { freePort } from "./bench.mjs";

/** @import { Bench } from "./bench.mjs" */

/** Debian keeps the server's programs off the PATH. */
const POSTGRES_VERSIONS = "/usr/lib/postgresql";
/** Where `make test` installs it. */
const NATS_SERVER = join(import.meta.dirname, "../../.tools/bin/nats-server");

/** @param {string} name */
export function postgresProgram(name) {
  const versions = existsSync(POSTGRES_VERSIONS) ? readdirSync(POSTGRES_VERSIONS) : [];
  return versions.map((version) => join(POSTGRES_VERSIONS, version, "bin", name)).findLast(existsSync) ?? name;
}

/**
 * Postgres refuses to run as root, so root hands the folder to `nobody`.
 * @param {string} folder
 */
function unprivileged(folder) {
  if (process.getuid?.() !== 0) return {};
  const [uid, gid] = ["-u", "-g"].map((flag) => Number(execFileSync("id", [flag, "nobody"], { encoding: "utf8" })));
  chownSync(folder, uid, gid);
  return { uid, gid };
}

/**
 * Starts a server with an empty database. Commits wait for the disk, as they do in production.
 * @param {Bench} bench
 */
export async function postgres(bench) {
  const [cwd, port] = [bench.folder(), await freePort()];
  const options = { cwd, ...unprivileged(cwd) };
  const init = ["--no-sync", "-A", "trust", "-U", "stator", "-E", "UTF8", "--locale", "C", "-D", "."];
  await bench.start(postgresProgram("initdb"), init, options).output();
  const address = ["-h", "127.0.0.1", "-p", port];
  // A kill would leave its shared memory behind.
  const server = bench.start(postgresProgram("postgres"), ["-D", ".", "-k", "", ...address], {
    ...options,
    killSignal: "SIGQUIT",
  });
  await server.ready(async () => (await bench.start(postgresProgram("pg_isready"), address).ended) === 0);
  return { server, url: `postgres://stator@127.0.0.1:${port}/postgres` };
}

/**
 * @param {Bench} bench
 * @param {string} database
 * @param {string} statements
 */
export function psql(bench, database, statements) {
  return bench.start(postgresProgram("psql"), ["--no-psqlrc", "--tuples-only", "--command", statements, database]).output();
}

/** @param {Bench} bench */
export async function nats(bench) {
  const port = await freePort();
  const server = bench.start(existsSync(NATS_SERVER) ? NATS_SERVER : "nats-server", ["-a", "127.0.0.1", "-p", port]);
  await server.ready(async () => server.stderr.includes("Server is ready"));
  return { server, url: `nats://127.0.0.1:${port}` };
}
