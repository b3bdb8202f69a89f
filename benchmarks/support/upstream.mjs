// The mock API. It is a process of its own, so that its work does not delay the client's clock.

import { createServer } from "node:http";

import { ITEMS, SLOW_MS } from "./workloads.mjs";

const LIST = Buffer.from(JSON.stringify(ITEMS));
/** @type {(() => void)[]} */
const held = [];

const server = createServer((request, response) => {
  /** @param {unknown} value */
  const answer = (value) => void response.end(JSON.stringify(value));
  const [, route, id] = (request.url ?? "").split("/");
  request.resume();
  response.setHeader("content-type", "application/json");
  if (route === "items" && id) answer({ id });
  else if (route === "items") response.end(LIST);
  else if (route === "slow") setTimeout(answer, SLOW_MS, true);
  else if (route === "hold") held.push(() => answer(true));
  else if (route === "held") answer(held.length);
  else if (route === "release") answer(held.splice(0).map((release) => release()).length);
  else response.writeHead(404).end();
});
server.keepAliveTimeout = 120_000;
server.listen(0, "127.0.0.1", () => {
  const { port } = /** @type {import("node:net").AddressInfo} */ (server.address());
  console.log(`http://127.0.0.1:${port}`);
});
