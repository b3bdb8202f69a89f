// Makes tool calls with the official TypeScript client, and prints the results.
// Usage: node client.mjs URL '[["tool", {…}], …]', with the key in KEY.
// A name that is a method of the client calls that. An elicitation gets the action that its message names.
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import { ElicitRequestSchema } from "@modelcontextprotocol/sdk/types.js";

const [url, calls] = process.argv.slice(2);
const client = new Client({ name: "typescript", version: "1" }, { capabilities: { elicitation: {} } });
client.setRequestHandler(ElicitRequestSchema, ({ params }) => {
  const action = ["accept", "decline"].find((word) => params.message.includes(word)) ?? "cancel";
  return action === "accept" ? { action, content: { approve: true } } : { action };
});
const requestInit = { headers: { authorization: `Bearer ${process.env.KEY}` } };
await client.connect(new StreamableHTTPClientTransport(new URL(url), { requestInit }));
const { tools } = await client.listTools();
const results = [];
for (const [name, values] of JSON.parse(calls)) {
  const answer = name in client ? client[name](values) : client.callTool({ name, arguments: values });
  results.push(await answer.catch(({ code, message }) => ({ refused: { code, message } })));
}
console.log(JSON.stringify({ instructions: client.getInstructions(), tools: tools.map((tool) => tool.name), results }));
await client.close();
