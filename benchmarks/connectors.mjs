// What each connector adds to a call, over the same call made directly.

import { join } from "node:path";

import * as direct from "./support/direct.mjs";
import { micros } from "./support/figures.mjs";
import { serve, upstream } from "./support/platform.mjs";
import { postgres, psql } from "./support/services.mjs";
import { itemsSpec } from "./support/specs.mjs";
import { inTurns, timed } from "./support/timing.mjs";
import { chain } from "./support/workloads.mjs";

/** Enough that the cost of the run itself hardly counts. */
const CALLS = 200;
const STDIO_SERVER = [join(import.meta.dirname, "support/backends.mjs"), "stdio"];
const SCHEMA = "type Item { id: ID! } type Query { item(id: ID!): Item }";
const TABLE = `CREATE TABLE items (id integer PRIMARY KEY); INSERT INTO items SELECT generate_series(1, ${CALLS})`;
const STATEMENT = "SELECT id FROM items WHERE id = $1";

/** @type {import("./support/figures.mjs").Measurement} */
export async function* connectors(bench) {
  const [baseUrl, backEnds, { url: database }] = [await upstream(bench), await upstream(bench, "backends.mjs"), await postgres(bench)];
  await psql(bench, database, TABLE);
  // A program can be a source only by way of the configuration file.
  const config = bench.file({ mcpServers: { piped: { command: process.execPath, args: STDIO_SERVER } } });
  const { client } = await serve(bench, baseUrl, { settings: { STATOR_CONFIG: config } });
  await client.publish("rest", itemsSpec(), { baseUrl });
  await client.publish("graph", { graphql: SCHEMA }, { baseUrl: `${backEnds}/graphql` });
  await client.introspect("tools", "mcp", { baseUrl: `${backEnds}/mcp` });
  await client.introspect("tables", "sql", { auth: { type: "connectionString", secret: "URL" } }, { URL: database });

  /** @type {[name: string, source: string, call: string, directly: direct.Direct][]} */
  const kinds = [
    ["HTTP", "rest", "await api.items.get({ id })", direct.http(baseUrl)],
    ["MCP over HTTP", "tools", "await api.tools.item({ id })", direct.mcpHttp(backEnds)],
    ["MCP over stdio", "piped", "await piped.tools.item({ id })", direct.mcpStdio(bench.start(process.execPath, STDIO_SERVER))],
    ["GraphQL", "graph", "await api.query.item({ id })", direct.graphql(backEnds)],
    ["Postgres", "tables", `(await api.sql.query({ sql: "${STATEMENT}", params: [id] })).rows[0]`, direct.sql(bench, database, STATEMENT)],
  ];
  for (const [name, source, call, directly] of kinds) {
    const script = chain(CALLS, call);
    const through = async () => (await timed(() => client.run(script, { source }))) / CALLS;
    const [own, stator] = await inTurns([() => directly(CALLS), through], { count: 50, seconds: 4 });
    yield [`${name}, a direct call`, micros(own)];
    yield [`${name}, added by Stator`, micros(stator - own), "under 1 ms"];
  }
}
