// Signs in with the official client, from discovery to a script, and prints the result.
// Usage: node login.mjs URL ACCOUNT CODE
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";

const [url, account, code] = process.argv.slice(2);
const CALLBACK = "http://127.0.0.1/callback";
const kept = {};

/** Does what a browser would, up to the redirect that has the code. */
async function browse(address) {
  const cookies = new Map();
  address.searchParams.set("login_hint", account);
  while (!address.href.startsWith(CALLBACK)) {
    const response = await fetch(address, { redirect: "manual", headers: { cookie: [...cookies.values()].join("; ") } });
    for (const cookie of response.headers.getSetCookie()) cookies.set(cookie.split("=")[0], cookie.split(";")[0]);
    if (!response.headers.has("location")) throw new Error(await response.text());
    address = new URL(response.headers.get("location"), address);
  }
  kept.code = address.searchParams.get("code");
}

const authProvider = {
  redirectUrl: CALLBACK,
  clientMetadata: { redirect_uris: [CALLBACK], token_endpoint_auth_method: "none" },
  clientInformation: () => kept.client,
  saveClientInformation: (client) => (kept.client = client),
  tokens: () => kept.tokens,
  saveTokens: (tokens) => (kept.tokens = tokens),
  codeVerifier: () => kept.verifier,
  saveCodeVerifier: (verifier) => (kept.verifier = verifier),
  redirectToAuthorization: browse,
};
const transport = () => new StreamableHTTPClientTransport(new URL(url), { authProvider });
const [client, first] = [new Client({ name: "login", version: "1" }), transport()];
await new Client({ name: "login", version: "1" }).connect(first).catch((error) => (kept.code ? first.finishAuth(kept.code) : Promise.reject(error)));
await client.connect(transport());
const result = await client.callTool({ name: "execute_script", arguments: { code } });
console.log(JSON.stringify({ result, token: kept.tokens.access_token }));
await client.close();
