// `call_tool` and `call_tools`, which block, for scripts that were written for mcpproxy.
import { toData } from "../../client/arguments.js";
import { ask, parse, stringify, wait } from "./native.js";

/** @typedef {{server?: unknown, tool?: unknown, args?: unknown}} ToolRequest */

/** mcpproxy's codes. Any other failure is `UPSTREAM_ERROR`. */
const CODES = new Map([["INVALID_ARGUMENTS", "INVALID_ARGS"], ["POLICY_DENIED", "PERMISSION_DENIED"]]);
const MAX_BATCH = 100;

/** @param {string} message */
const invalid = (message) => ({ ok: false, error: { code: "INVALID_ARGS", message } });
/** @param {unknown} value */
const isObject = (value) => typeof value === "object" && value !== null && !Array.isArray(value);

function nextAnswer() {
  if (!wait()) return { ok: true, result: ask("body") ?? null };
  const { code, message } = parse(ask("details"));
  return { ok: false, error: { code: CODES.get(code) ?? "UPSTREAM_ERROR", message } };
}

/** @param {ToolRequest[]} requests */
function together(requests) {
  // All are written first, so that one which cannot be leaves no call half started.
  const written = requests.map(({ server, tool, args }) => [
    stringify({ client: 0, server: String(server).toWellFormed(), operation: String(tool).toWellFormed(), paging: false }),
    stringify(toData(args ?? {}, { blobs: [] })),
  ]);
  for (const [request, values] of written) ask("call", request, values);
  ask("batch", `${written.length}`);
  return written.map(nextAnswer);
}

/** @type {(server: unknown, tool: unknown, args: unknown) => object} */
export function callTool(server, tool, args) {
  return isObject(args) ? together([{ server, tool, args }])[0] : invalid("call_tool takes a server, a tool and an object of arguments");
}

/** @type {(requests: ToolRequest[], options?: {max_parallel?: number}) => object} */
export function callTools(requests, options) {
  const width = options?.max_parallel ?? 8;
  const isRequest = (/** @type {ToolRequest} */ one) => one?.server && one.tool && isObject(one.args ?? {});
  if (!Array.isArray(requests) || requests.length > MAX_BATCH || !requests.every(isRequest)) {
    return invalid(`call_tools takes a list of at most ${MAX_BATCH} of {server, tool, args}`);
  }
  if (!Number.isInteger(width) || width < 1 || width > 32) return invalid("max_parallel must be from 1 to 32");
  const answers = [];
  for (let at = 0; at < requests.length; at += width) answers.push(...together(requests.slice(at, at + width)));
  return answers;
}
