// Calls to each kind of back end without Stator. Each job makes `calls` in a row, and gives the milliseconds of one.

import assert from "node:assert/strict";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";

import { Client } from "./client.mjs";
import { postgresProgram } from "./services.mjs";
import { timed } from "./timing.mjs";

/** @import { Bench } from "./bench.mjs" */
/** @typedef {(calls: number) => Promise<number>} Direct */

/**
 * @param {(id: string) => Promise<{id: string}>} call
 * @returns {Direct}
 */
const inRow = (call) => async (calls) => {
  const all = async () => {
    for (let n = 1; n <= calls; n++) assert.equal((await call(String(n))).id, String(n));
  };
  return (await timed(all)) / calls;
};

/** @param {string} id */
const toolCall = (id) => JSON.stringify({ jsonrpc: "2.0", id, method: "tools/call", params: { name: "item", arguments: { id } } });

/** @param {string} url */
export function http(url) {
  const client = new Client(url, "");
  return inRow((id) => client.json(`/items/${id}`));
}

/** @param {string} url */
export function mcpHttp(url) {
  const client = new Client(url, "");
  return inRow(async (id) => (await client.json("/mcp", toolCall(id))).result.structuredContent);
}

/** @param {import("./child.mjs").Child} server */
export function mcpStdio({ process: { stdin, stdout } }) {
  const lines = createInterface(stdout);
  return inRow(async (id) => {
    stdin.write(`${toolCall(id)}\n`);
    const [line] = await once(lines, "line");
    return JSON.parse(line).result.structuredContent;
  });
}

/** @param {string} url */
export function graphql(url) {
  const client = new Client(url, "");
  const query = "query($id: ID!) { item(id: $id) { id } }";
  return inRow(async (id) => (await client.json("/graphql", JSON.stringify({ query, variables: { id } }))).data.item);
}

/**
 * Through pgbench, which leaves its start and its connection out of the figure.
 * @param {Bench} bench
 * @param {string} database
 * @param {string} statement With `$1` for an id.
 * @returns {Direct}
 */
export function sql(bench, database, statement) {
  const script = join(bench.folder(), "call.sql");
  writeFileSync(script, `\\set id random(1, 100)\n${statement.replace("$1", ":id")};\n`);
  return async (calls) => {
    const args = ["--no-vacuum", "--protocol=extended", `--transactions=${calls}`, `--file=${script}`, database];
    const report = await bench.start(postgresProgram("pgbench"), args).output();
    return 1000 / Number(report.match(/^tps = ([\d.]+)/m)?.[1] ?? assert.fail(report));
  };
}
