// A mock MCP server and GraphQL server, which do so little that the connector's cost stands out.
// With the argument `stdio` it speaks MCP there, and otherwise both over HTTP.

import { createServer } from "node:http";
import { createInterface } from "node:readline";
import { json } from "node:stream/consumers";

const ITEM = { type: "object", required: ["id"], properties: { id: { type: "string" } } };
const TOOLS = [{ name: "item", inputSchema: ITEM, outputSchema: ITEM, annotations: { readOnlyHint: true } }];

/** @type {Record<string, (params: any) => object>} */
const METHODS = {
  initialize: ({ protocolVersion }) => ({ protocolVersion, capabilities: { tools: {} }, serverInfo: { name: "items", version: "1" } }),
  "tools/list": () => ({ tools: TOOLS }),
  "tools/call": ({ arguments: item }) => ({ content: [{ type: "text", text: JSON.stringify(item) }], structuredContent: item }),
};

/**
 * Nothing, for a notification.
 * @param {any} message
 */
const mcp = ({ id, method, params }) => (id === undefined ? null : { jsonrpc: "2.0", id, result: METHODS[method]?.(params) ?? {} });

/** @param {any} request */
const graphql = ({ variables }) => ({ data: { item: { id: variables.id } } });

if (process.argv[2] === "stdio") {
  createInterface(process.stdin).on("line", (line) => {
    const reply = mcp(JSON.parse(line));
    if (reply) process.stdout.write(`${JSON.stringify(reply)}\n`);
  });
} else {
  const server = createServer(async (request, response) => {
    const reply = (request.url === "/mcp" ? mcp : graphql)(await json(request));
    response.setHeader("content-type", "application/json");
    response.statusCode = reply ? 200 : 202;
    response.end(reply && JSON.stringify(reply));
  });
  server.keepAliveTimeout = 120_000;
  server.listen(0, "127.0.0.1", () => {
    const { port } = /** @type {import("node:net").AddressInfo} */ (server.address());
    console.log(`http://127.0.0.1:${port}`);
  });
}
