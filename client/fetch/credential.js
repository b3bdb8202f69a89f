// Adds the manifest's headers and the credential to a request.
import { failure } from "./model.js";
import { component } from "./style.js";

/** @import {Api, Outgoing} from "./model.js" */

const DEFAULT_LIFETIME_S = 300;

/** @param {string} pair */
const basic = (pair) => `Basic ${btoa(String.fromCharCode(...new TextEncoder().encode(pair)))}`;

export class Credential {
  #api;
  #secret;
  #fetch;
  /** @type {Promise<{token: string, until: number}> | undefined} */
  #token;

  /**
   * @param {Api} api
   * @param {string | (() => string | Promise<string>) | undefined} secret
   * @param {typeof fetch} send
   */
  constructor(api, secret, send) {
    this.#api = api;
    this.#secret = async () => (typeof secret === "function" ? secret() : secret);
    this.#fetch = send;
  }

  /**
   * @param {Outgoing} request
   * @param {URL} base
   */
  async add({ url, headers, body }, base) {
    const { auth } = this.#api;
    /** @param {string} pair */
    const addCookie = (pair) => headers.set("cookie", [headers.get("cookie"), pair].filter(Boolean).join("; "));
    for (const [name, value] of new Headers(this.#api.headers)) {
      if (name === "cookie") addCookie(value);
      else if (name !== "content-type" || !body) headers.set(name, value);
    }
    if (auth.type === "none") return;
    // Any other secret, like that of a token exchange, is not for the API's eyes.
    if (!["bearer", "basic", "apiKey", "oauth2ClientCredentials"].includes(auth.type)) {
      throw failure("UPSTREAM_UNREACHABLE", `This package cannot use \`${auth.type}\`. Generate it with \`auth: {type: bearer}\`, and give it a token.`);
    }
    const secret = await this.#secret();
    if (!secret) throw failure("UPSTREAM_UNREACHABLE", "This API needs a credential: give createClient a `secret`.");
    const key = auth.name ?? "";
    if (auth.type === "basic") headers.set("authorization", basic(secret.includes(":") ? secret : `${secret}:`));
    else if (auth.type === "oauth2ClientCredentials") headers.set("authorization", `Bearer ${await this.#current(secret, base)}`);
    else if (auth.type !== "apiKey") headers.set("authorization", `Bearer ${secret}`);
    else if (auth.in === "cookie") addCookie(`${key}=${secret}`);
    else if (auth.in !== "query") headers.set(key, secret);
    else {
      const others = url.search.slice(1).split("&").filter((pair) => pair && !pair.startsWith(`${component(key)}=`));
      url.search = [...others, `${component(key)}=${component(secret)}`].join("&");
    }
  }

  /** Forgets a token that the API refused. Says whether a new one is worth a try. */
  discard() {
    this.#token = undefined;
    return this.#api.auth.type === "oauth2ClientCredentials";
  }

  /** @type {(secret: string, base: URL) => Promise<string>} */
  #current = async (secret, base) => {
    const cached = this.#token;
    const held = await cached?.catch(() => undefined);
    if (held && held.until > Date.now()) return held.token;
    if (this.#token === cached || !this.#token) this.#token = this.#fetchToken(secret, base);
    return (await this.#token).token;
  };

  /** @type {(stored: string, base: URL) => Promise<{token: string, until: number}>} */
  #fetchToken = async (stored, base) => {
    const { tokenUrl = "", clientId, scopes = [], audience } = this.#api.auth;
    const [id, secret = ""] = clientId ? [clientId, stored] : stored.split(/:(.*)/s);
    const fields = { grant_type: "client_credentials", ...(scopes.length > 0 && { scope: scopes.join(" ") }), ...(audience && { audience }) };
    /** @type {(more: Record<string, string>, headers: Record<string, string>) => Promise<Response>} */
    const ask = (more, headers) =>
      this.#fetch(new URL(tokenUrl, `${base.href.replace(/\/$/, "")}/`), {
        method: "POST",
        headers: { accept: "application/json", ...headers },
        body: new URLSearchParams({ ...fields, ...more }),
      });
    let response = await ask({}, { authorization: basic(`${component(id)}:${component(secret)}`) });
    if (response.status === 400 || response.status === 401) response = await ask({ client_id: id, client_secret: secret }, {});
    const reply = await response.json().catch(() => ({}));
    if (!response.ok || typeof reply?.access_token !== "string") {
      throw failure("UPSTREAM_UNREACHABLE", `The API's token endpoint answered ${response.status}: ${reply?.error ?? "no access token"}.`);
    }
    const lifetime = Number(reply.expires_in ?? DEFAULT_LIFETIME_S);
    return { token: reply.access_token, until: Date.now() + 1000 * (lifetime - Math.min(lifetime / 5, 60)) };
  };
}
