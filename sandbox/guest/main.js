// One run, from the host's events to its outcome.
import { ApiError, makeClient } from "../../client/client.js";
import { answer, callBehind, callsInFlight, transportOf } from "./calls.js";
import { console, setLineLimit } from "./console.js";
import { inspect } from "./inspect.js";
import "./intl/index.js";
import { ask, compile, dateNow, hooks, install, now, parse, random, stringify } from "./native.js";
import { Buffer } from "./node/buffer.js";
import { resultOf } from "./result/index.js";
import { Unserializable } from "./result/trail.js";
import { fireTimer, nextTimer, pendingTimeouts, timers } from "./timers.js";
import { callTool, callTools } from "./tools.js";
import { Blob, File, FormData } from "./web/blob.js";
import { structuredClone } from "./web/clone.js";
import { crypto } from "./web/crypto.js";
import { TextDecoder, TextEncoder } from "./web/encoding.js";
import { URL, URLSearchParams } from "./web/url.js";

/** The events, as `run.rs` numbers them. */
const [START, ANSWERED, REFUSED, TIMER] = [0, 1, 2, 3];
const MAX_REJECTIONS_REPORTED = 5;

let [valueChars, timeoutMs] = [0, 0];
/** @type {import("./result/index.js").Result | undefined} */
let result;
let ended = false;
/** @type {Record<string, unknown>} */
const globals = globalThis;
/** @type {Map<Promise<unknown>, unknown>} */
const unhandled = new Map();

const performance = {
  now,
  get timeOrigin() {
    return dateNow() - now();
  },
};
install(globalThis, { ApiError, Blob, Buffer, File, FormData, TextDecoder, TextEncoder, URL, URLSearchParams });
install(globalThis, { call_tool: callTool, call_tools: callTools, console, crypto, performance, structuredClone, ...timers, input: undefined });
install(Math, { random });
/** @param {number} index */
function connect(index) {
  const transport = transportOf(index);
  return { transport, client: makeClient(transport) };
}
// QuickJS makes a built-in function when it is first read. Read now, they are in the snapshot.
for (const name of Object.getOwnPropertyNames(globalThis)) {
  const builtIn = Reflect.get(globalThis, name);
  for (const holder of [builtIn, builtIn?.prototype]) {
    if (holder) Object.getOwnPropertyDescriptors(holder);
  }
}
// Made before the snapshot, since nearly every run has just this one.
const first = connect(0);

/**
 * @param {unknown} error
 * @param {string} [kind]
 */
function describe(error, kind = "thrown") {
  if (!(error instanceof Error)) {
    return { kind, message: (typeof error === "string" ? error : inspect(error)).slice(0, 4000).toWellFormed() };
  }
  const cause = error.cause === undefined ? "" : ` (cause: ${inspect(error.cause)})`;
  const [name, message, stack] = [error.name, `${error.message}${cause}`, error.stack ?? ""].map((text) =>
    String(text).slice(0, 4000).toWellFormed(),
  );
  return { kind, name, message, stack, call: callBehind(error) };
}

/**
 * @param {unknown} error
 * @param {string} [kind]
 */
function fail(error, kind) {
  if (!ended) ask("fail", stringify(describe(error, error instanceof Unserializable ? "serialization" : kind)));
  ended = true;
}

/** @param {unknown} value */
function keep(value) {
  // The commonest small values need no walk, and no promise.
  const type = typeof value;
  const isShortText = typeof value === "string" && value.length <= valueChars;
  if (isShortText || type === "number" || type === "boolean" || value === undefined || value === null) {
    const json = stringify(isShortText ? value.toWellFormed() : (value ?? null));
    if (json.length <= valueChars) return keepResult({ json, missing: value === undefined });
  }
  resultOf(value, valueChars).then(keepResult, fail);
}

/** @param {import("./result/index.js").Result} made */
function keepResult(made) {
  result = made;
}

function start() {
  // A list, read by index, since names and iterators cost a short run more than its script does.
  /** @type {[clients: string[], probed: boolean, valueChars: number, logChars: number, timeoutMs: number, input: unknown]} */
  const settings = ask("settings");
  const clients = settings[0];
  valueChars = settings[2];
  setLineLimit(settings[3]);
  timeoutMs = settings[4];
  globals.input = settings[5];
  for (let index = 0; index < clients.length; index++) {
    const { transport, client } = index === 0 ? first : connect(index);
    transport.probed = settings[1];
    globals[clients[index]] = client;
  }
  let script;
  try {
    script = compile();
  } catch (error) {
    return fail(error, "syntax");
  }
  script().then(keep, fail);
}

hooks.step = (/** @type {number} */ event, /** @type {number} */ call) => {
  try {
    if (event === START) start();
    else if (event === TIMER) fireTimer();
    else if (event === ANSWERED || event === REFUSED) answer(call, event === REFUSED);
  } catch (error) {
    fail(error);
  }
};

function reportRejections() {
  const reasons = [...unhandled.values()].slice(0, MAX_REJECTIONS_REPORTED);
  for (const reason of reasons) ask("rejection", stringify(describe(reason)));
}

// Nothing is left to run for now. The run ends, or the host learns when the next timer is due.
hooks.idle = () => {
  if (ended) return -1;
  const delay = nextTimer();
  if (callsInFlight() > 0) return delay;
  if (!result) {
    if (delay < 0 && unhandled.size > 0) fail(unhandled.values().next().value);
    return delay;
  }
  // A value is not held back for a timer, which is usually the loser of a race. Without a value,
  // the timers are all that the script is for.
  const waiting = pendingTimeouts(timeoutMs);
  if (result.missing && waiting > 0) return delay;
  if (unhandled.size > 0) reportRejections();
  ask("finish", result.missing ? undefined : result.json, result.fullLength || waiting ? `${result.fullLength ?? 0} ${waiting}` : undefined);
  return -1;
};

hooks.uncaught = fail;

hooks.rejection = (/** @type {Promise<unknown>} */ promise, /** @type {unknown} */ reason, /** @type {boolean} */ handled) => {
  if (handled) unhandled.delete(promise);
  else unhandled.set(promise, reason);
};

// For what json.c refused: it may be JSON with bytes that are not UTF-8, or deeply nested. What is not JSON stays text.
hooks.parseCarefully = (/** @type {string} */ text) => {
  /** @type {(key: string, value: unknown, context?: {source?: string}) => unknown} */
  const exactly = (_, value, context) =>
    typeof value === "number" && !Number.isSafeInteger(value) && /^-?\d+$/.test(context?.source ?? "")
      ? BigInt(context?.source ?? 0)
      : value;
  try {
    return parse(text, exactly);
  } catch (error) {
    if (error instanceof SyntaxError) return text;
    throw error;
  }
};
