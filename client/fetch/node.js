// A GET with a body, which `fetch` refuses to send.
import { invalid } from "./model.js";

/** @type {(url: URL, headers: Headers, body: Blob, signal: AbortSignal) => Promise<Response>} */
export async function fetchWithBody(url, headers, body, signal) {
  // A computed name, so that a bundler for browsers does not look for the module.
  const http = await import(`node:${url.protocol.slice(0, -1)}`).catch(() => {
    throw invalid("A GET with a body needs Node, or a `fetch` of your own that can send one.");
  });
  const bytes = new Uint8Array(await body.arrayBuffer());
  const options = { method: "GET", signal, headers: { ...Object.fromEntries(headers), "content-length": bytes.length } };
  /** @type {AsyncIterable<Uint8Array<ArrayBuffer>> & {statusCode: number, headersDistinct: Record<string, string[]>}} */
  const answer = await new Promise((resolve, reject) => http.request(url, options, resolve).on("error", reject).end(bytes));
  const chunks = [];
  for await (const chunk of answer) chunks.push(chunk);
  const received = new Headers();
  for (const [name, values] of Object.entries(answer.headersDistinct)) {
    for (const value of values) received.append(name, value);
  }
  return new Response(chunks.length > 0 ? new Blob(chunks) : null, { status: answer.statusCode, headers: received });
}
