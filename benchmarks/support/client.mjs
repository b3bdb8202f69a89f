// A client of Stator's HTTP API and MCP. It uses node:http, since fetch costs more CPU than a run does.

import assert from "node:assert/strict";
import { createHmac } from "node:crypto";
import { Agent, request } from "node:http";

/** @typedef {{code: string, value: unknown}} Script */

const agent = new Agent({ keepAlive: true });
const MCP_HEADERS = { accept: "application/json", "mcp-protocol-version": "2025-06-18" };
let serial = 0;

export class Client {
  /**
   * @param {string} url
   * @param {string} key
   */
  constructor(url, key) {
    this.url = url;
    this.key = key;
  }

  /**
   * By default a GET, or with a body a POST.
   * @param {string} path
   * @param {string} [body]
   * @param {Record<string, string>} [more]
   * @returns {Promise<{status: number, text: string}>}
   */
  send(path, body, more, method = body ? "POST" : "GET") {
    const headers = { authorization: `Bearer ${this.key}`, "content-type": "application/json", ...more };
    const options = { agent, headers, method, timeout: 60_000 };
    return new Promise((resolve, reject) => {
      const sent = request(this.url + path, options, (response) => {
        let text = "";
        response.setEncoding("utf8").on("data", (chunk) => (text += chunk));
        response.on("error", reject).on("end", () => resolve({ status: response.statusCode ?? 0, text }));
      });
      sent.on("timeout", () => sent.destroy(new Error(`No reply from ${path}.`)));
      sent.on("error", reject).end(body);
    });
  }

  /**
   * The JSON of a reply that must succeed.
   * @param {string} path
   * @param {string} [body]
   * @param {Record<string, string>} [headers]
   */
  async json(path, body, headers) {
    const { status, text } = await this.send(path, body, headers);
    if (status >= 300) throw new Error(`${path} answered ${status}: ${text}`);
    return JSON.parse(text);
  }

  /**
   * Makes a source, with this spec active.
   * @param {string} source
   * @param {object} openapi
   * @param {object} manifest
   */
  async publish(source, openapi, manifest) {
    await this.json("/api/sources", JSON.stringify({ slug: source }));
    await this.upload({ source, openapi, manifest, promote: true });
  }

  /**
   * Makes a source, with what its back end says of itself active.
   * @param {string} source
   * @param {string} kind
   * @param {object} manifest
   * @param {Record<string, string>} secrets
   */
  async introspect(source, kind, manifest, secrets = {}) {
    await this.json("/api/sources", JSON.stringify({ slug: source }));
    for (const [name, value] of Object.entries(secrets)) {
      const { status, text } = await this.send(`/api/sources/${source}/secrets/${name}`, JSON.stringify({ value }), {}, "PUT");
      assert.ok(status < 300, text);
    }
    const { bundleId } = await this.json(`/api/sources/${source}/sync`, JSON.stringify({ kind, manifest }));
    await this.json(`/api/bundles/${bundleId}/promote`, "{}");
  }

  /** @param {object} fields */
  upload(fields) {
    const body = JSON.stringify(fields);
    const timestamp = String(Math.floor(Date.now() / 1000));
    return this.json("/api/openapi-artifacts/upload", body, {
      "x-armature-timestamp": timestamp,
      "x-armature-signature": createHmac("sha256", this.key).update(`${timestamp}.${body}`).digest("hex"),
    });
  }

  /**
   * Another caller, with a key of its own.
   * @param {string} name
   */
  async caller(name) {
    const { key } = await this.json("/api/keys", JSON.stringify({ name, role: "editor" }));
    return new Client(this.url, key);
  }

  /**
   * @param {string} name
   * @param {object} args
   */
  async tool(name, args, source = "api") {
    const message = { jsonrpc: "2.0", id: ++serial, method: "tools/call", params: { name, arguments: args } };
    const reply = await this.json(`/product-mcp/${source}`, JSON.stringify(message), MCP_HEADERS);
    if (!reply.result) throw new Error(`${name} failed: ${JSON.stringify(reply.error)}`);
    return reply.result;
  }

  /**
   * Runs a script and checks its value. Gives false if it failed with the code `allowed`; any other failure throws.
   * @param {Script} script
   * @param {{source?: string, allowed?: string}} options
   */
  async run(script, { source, allowed } = {}) {
    // No two scripts are the same text, so no cache can answer for a run.
    const code = `const serial = ${serial}; ${script.code}`;
    const { isError, content } = await this.tool("execute_script", { code }, source);
    const value = JSON.parse(content[0].text);
    if (!isError) assert.deepEqual(value, script.value);
    else if (value.code !== allowed) throw new Error(`A run failed: ${content[0].text}`);
    return !isError;
  }
}
