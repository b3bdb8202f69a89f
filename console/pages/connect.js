// A client configuration to copy. It never holds the key that is signed in, which is likely to be an admin's.

import { path, serverUrl } from "../api.js";
import { can } from "../session.js";
import { codeBlock, copyButton, textBlock } from "../ui/code.js";
import { h } from "../ui/dom.js";
import { card, code, notice } from "../ui/parts.js";
import { sourceFrame } from "./source-frame.js";

/** @type {import("../routes.js").Page} */
export async function connectPage(visit) {
  const { slug, environment, activeId, frame } = await sourceFrame(visit);
  const url = serverUrl(path`/product-mcp/${slug}`, { environment: environment === "production" ? null : environment });
  const server = { type: "http", url, headers: { Authorization: "Bearer YOUR_KEY" } };
  const configuration = codeBlock(JSON.stringify({ mcpServers: { [slug]: server } }, null, 2));
  const address = textBlock(url);
  const issue = can("admin") ? h("a", { href: "#/keys" }, "Issue a key") : "Ask an admin for a key";
  return [
    frame,
    !activeId && notice("warn", `Clients cannot connect until a bundle is active in ${environment}.`),
    h("p", {}, issue, " and put it in place of ", code("YOUR_KEY"), ". A viewer's scripts can only read; an editor's can also write."),
    card("Client configuration", configuration, copyButton(configuration)),
    card("MCP address (Streamable HTTP)", address, copyButton(address)),
  ];
}
