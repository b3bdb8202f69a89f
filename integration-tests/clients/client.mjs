// Makes tool calls with the official TypeScript client, and prints the results.
// Usage: node client.mjs URL '[["tool", {…}], …]', with the key in KEY.
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";

const [url, calls] = process.argv.slice(2);
const client = new Client({ name: "typescript", version: "1" });
const requestInit = { headers: { authorization: `Bearer ${process.env.KEY}` } };
await client.connect(new StreamableHTTPClientTransport(new URL(url), { requestInit }));
const { tools } = await client.listTools();
const results = [];
for (const [name, values] of JSON.parse(calls)) {
  results.push(await client.callTool({ name, arguments: values }).catch(({ code, message }) => ({ refused: { code, message } })));
}
console.log(JSON.stringify({ instructions: client.getInstructions(), tools: tools.map((tool) => tool.name), results }));
await client.close();
