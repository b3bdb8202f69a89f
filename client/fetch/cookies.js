// The cookies that an API sets, for as long as its client lives. Each goes back only to the host that set it.

const MAX_COOKIES = 50;

/** @typedef {{host: string, path: string, name: string, value: string, expires: number, isSecure: boolean}} Cookie */

/** @type {(cookie: Cookie, url: URL) => boolean} */
function isFor({ host, path, expires, isSecure }, url) {
  const isBelow = url.pathname === path || url.pathname.startsWith(path.endsWith("/") ? path : `${path}/`);
  const isSafe = url.protocol === "https:" || /^(localhost|127\.[\d.]+|\[::1\])$/.test(url.hostname);
  return host === url.hostname && isBelow && expires > Date.now() && (isSafe || !isSecure);
}

export class Jar {
  /** @type {Map<string, Cookie>} */
  #cookies = new Map();

  /**
   * @param {URL} url
   * @param {Headers} headers
   */
  receive(url, headers) {
    for (const header of headers.getSetCookie()) {
      const [[name, value], ...rest] = header.split(";").map((part) => part.split(/=(.*)/s).map((piece) => piece.trim()));
      const attributes = new Map(rest.map(([key, text]) => [key.toLowerCase(), text ?? ""]));
      const stated = attributes.get("path");
      const path = stated?.startsWith("/") ? stated : url.pathname.replace(/\/[^/]*$/, "") || "/";
      const age = attributes.get("max-age");
      const expires = age ? Date.now() + 1000 * Number(age) : Date.parse(attributes.get("expires") ?? "");
      const key = `${url.hostname} ${path} ${name}`;
      if (!name || value === undefined || (this.#cookies.size >= MAX_COOKIES && !this.#cookies.has(key))) continue;
      const isSecure = attributes.has("secure");
      this.#cookies.set(key, { host: url.hostname, path, name, value, isSecure, expires: Number.isNaN(expires) ? Infinity : expires });
    }
  }

  /**
   * Adds the cookies for `url`. One that the caller, the manifest or the credential gives is kept.
   * @param {URL} url
   * @param {Headers} headers
   */
  send(url, headers) {
    const pairs = headers.get("cookie")?.split("; ") ?? [];
    const cookies = [...this.#cookies.values()].filter((cookie) => isFor(cookie, url));
    cookies.sort((a, b) => b.path.length - a.path.length || (a.name < b.name ? -1 : 1));
    for (const { name, value } of cookies) {
      if (!pairs.some((pair) => pair.startsWith(`${name}=`))) pairs.push(`${name}=${value}`);
    }
    if (pairs.length > 0) headers.set("cookie", pairs.join("; "));
  }
}
