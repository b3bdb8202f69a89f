// Runs scripts under Node, and prints each one's value or error code.
// stdin is `{scripts, input, sdk?, options?}`; `sdk` is a generated package, whose client becomes `api`.
// With a package, each script gets a client of its own and gives `{value, warnings}`.
import { json } from "node:stream/consumers";
import { setTimeout as nextTurn } from "node:timers/promises";

const { scripts, input, sdk, options } = await json(process.stdin);
const generated = sdk && (await import(`${sdk}/index.js`));
const AsyncFunction = (async () => {}).constructor;
const results = [];
for (const script of scripts) {
  const warnings = new Set();
  const api = generated?.createClient({ ...options, onWarning: (warning) => warnings.add(warning) });
  const running = new AsyncFunction("input", "api", "ApiError", script)(structuredClone(input), api, generated?.ApiError);
  const value = await running.catch((error) => ({ failed: error.code ?? String(error) }));
  // A first page is warned of once the client is idle.
  if (sdk) await nextTurn(2);
  results.push(sdk ? { value: value ?? null, warnings: [...warnings] } : value);
}
console.log(JSON.stringify(results, (_, value) => (typeof value === "bigint" ? String(value) : value)));
