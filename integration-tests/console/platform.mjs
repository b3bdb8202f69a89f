// Sets up what the console shows: a client of Stator's HTTP API, and a small API for scripts to call.

import assert from "node:assert/strict";
import { createHmac } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { json } from "node:stream/consumers";

export function client(url, key) {
  async function send(method, route, body, headers = {}) {
    const response = await fetch(`${url}/api${route}`, {
      method,
      headers: { authorization: `Bearer ${key}`, "content-type": "application/json", ...headers },
      body: body && JSON.stringify(body),
    });
    const text = await response.text();
    assert.ok(response.ok, `${method} ${route}: ${response.status} ${text}`);
    return text ? JSON.parse(text) : null;
  }
  function upload(body) {
    const timestamp = String(Math.floor(Date.now() / 1000));
    const signature = createHmac("sha256", key).update(`${timestamp}.${JSON.stringify(body)}`).digest("hex");
    return send("POST", "/openapi-artifacts/upload", body, { "x-armature-timestamp": timestamp, "x-armature-signature": signature });
  }
  return { send, upload };
}

/** Serves both versions of `depotSpec`, to callers with `token`. `orders` holds the writes that arrived, and `requests()` counts all. */
export async function startDepot(token) {
  const orders = [];
  let requests = 0;
  async function answer(request) {
    requests++;
    if (request.headers.authorization !== `Bearer ${token}`) return [401, {}];
    const route = `${request.method} ${request.url.split("?")[0]}`;
    if (route === "GET /bins") return [200, [{ id: "A1" }, { id: "B2" }]];
    if (route === "GET /bins/A1/items") return [200, [{ sku: "hinge", quantity: 2 }]];
    if (route === "GET /bins/B2/items") return [200, [{ sku: "bolt", quantity: 90 }]];
    if (route === "GET /suppliers") return [200, []];
    if (route === "POST /orders") return [201, { number: orders.push(await json(request)) }];
    return [404, {}];
  }
  const server = createServer(async (request, response) => {
    const [status, body] = await answer(request);
    response.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify(body));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return { url: `http://127.0.0.1:${server.address().port}`, orders, requests: () => requests, close: () => server.close().closeAllConnections() };
}

const text = { type: "string" };
const object = (properties) => ({ type: "object", required: Object.keys(properties), properties });
const content = (schema) => ({ "application/json": { schema } });
const list = (properties) => ({ type: "array", items: object(properties) });

function operation(operationId, summary, result, more = {}) {
  const responses = { 200: { description: "Done", content: content(result) } };
  return { operationId, summary, tags: [operationId.split("/")[0]], responses, ...more };
}

/** Version 2 removes an operation, adds one, and changes three. */
export function depotSpec(version) {
  const next = version >= 2;
  const parameters = [{ name: "binId", in: "path", required: true, schema: text }];
  const order = object({ sku: text, quantity: { type: "integer" }, ...(next && { supplierId: text }) });
  const item = { sku: text, quantity: { type: "integer" }, ...(!next && { shelf: text }) };
  const paths = {
    "/bins": { get: operation("bins/list", "List the bins", list({ id: text }), next && { parameters: [{ name: "zone", in: "query", schema: text }] }) },
    "/bins/{binId}/items": { get: operation("bins/listItems", "List the stock in a bin", list(item), { parameters }) },
    "/orders": { post: operation("orders/create", "Order more stock", object({}), { requestBody: { required: true, content: content(order) } }) },
  };
  if (next) paths["/suppliers"] = { get: operation("suppliers/list", "List the suppliers", list({ id: text })) };
  else paths["/bins/{binId}"] = { delete: operation("bins/purge", "Empty a bin", object({}), { parameters }) };
  return { openapi: "3.1.0", info: { title: "Depot", version: `${version}.0` }, paths };
}
