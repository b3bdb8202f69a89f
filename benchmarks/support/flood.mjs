// One caller's flood, as a process of its own so that it does not delay the other caller's clock.
// Arguments: Stator's URL and the seconds to go on for. The key is in FLOOD_KEY.

import { Client } from "./client.mjs";
import { load } from "./timing.mjs";
import { TRIVIAL } from "./workloads.mjs";

const [url, seconds] = process.argv.slice(2);
const client = new Client(url, process.env.FLOOD_KEY ?? "");
let refused = 0;

const attempt = async () => {
  const ran = await client.run(TRIVIAL, { allowed: "RATE_LIMITED" });
  // The first line of output says that the flood has reached its limit.
  if (!ran && refused++ === 0) console.log("limited");
};
const { done, rate } = await load(attempt, { clients: 32, count: 200_000, seconds: Number(seconds) });
console.log(JSON.stringify({ rate, refused: refused / done }));
