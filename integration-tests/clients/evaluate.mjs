// Runs scripts under Node, and prints each one's value or error code.
// stdin is `{scripts, input, sdk?, options?}`; `sdk` is a generated package, whose client becomes `api`.
import { json } from "node:stream/consumers";

const { scripts, input, sdk, options } = await json(process.stdin);
const generated = sdk && (await import(`${sdk}/index.js`));
const api = generated?.createClient({ ...options, onWarning() {} });
const AsyncFunction = (async () => {}).constructor;
const results = [];
for (const script of scripts) {
  const running = new AsyncFunction("input", "api", "ApiError", script)(structuredClone(input), api, generated?.ApiError);
  results.push(await running.catch((error) => ({ failed: error.code ?? String(error) })));
}
console.log(JSON.stringify(results, (_, value) => (typeof value === "bigint" ? String(value) : value)));
