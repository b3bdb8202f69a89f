// Notices a caller that awaits the first page of a list and never asks for the rest.
import { faultOf } from "./by-hand.js";
import { evidenceOf, isCountedOut, isMasked, wayOn } from "./evidence.js";
import { sureSlots } from "./slots.js";
import { skippedBy } from "./walk.js";
import { attemptsOf } from "./ways.js";

/**
 * @typedef {object} Sighting What one call showed of a list.
 * @property {string} operation
 * @property {string} list The same for all calls that differ only in the page that they ask for.
 * @property {string} [position] Tells those calls apart. A walk has none.
 * @property {string} [warning] What to say if nothing more of the list is asked for.
 * @property {string} [token] A call with this among its arguments goes on from here, whatever its operation.
 * @property {import("./by-hand.js").Span} [span]
 */

/**
 * Whether more follows a first page. `hasList` is false if its items could not be found.
 * @type {(arrival: import("./walk.js").Arrival, hasList: boolean) => {isCertain: boolean, total?: number, step?: import("./ways.js").Step} | undefined}
 */
export function restOf(arrival, hasList) {
  const { plan, page, list, slots } = arrival;
  const isRecord = page.fields.some(({ names, leaf }) => names.length === 1 && page.names.idFields.includes(leaf));
  const canPage = sureSlots(plan).length > 0 || plan.stop.isDeclared;
  if ((plan.isStated && plan.next.length === 0) || (!canPage && (isRecord || !hasList))) return undefined;
  // Whoever asks for one item wants the first, or the total that comes with it.
  if (slots.number(plan.stop.size) === 1) return undefined;
  const count = list.items.length;
  const evidence = evidenceOf(page, plan, slots, count, 0);
  // Where nothing else speaks of pages, a bare `total` is as likely a sum of money.
  if (!hasList || (page.envelope(["total", "count"]).length > 0 && !canPage && !plan.stop.size)) evidence.total = undefined;
  const passed = (skippedBy(plan, slots) ?? 0) + count;
  if (evidence.more === false || (evidence.more === undefined && isCountedOut(evidence, passed))) return undefined;
  const attempts = attemptsOf({ ...arrival, items: list.items, evidence, attempt: { step: { first: true } }, passed });
  const next = attempts.find(({ trial }) => trial !== "token");
  const total = evidence.total && evidence.total.count > passed ? evidence.total.count : undefined;
  const step = attempts.find(({ isGiven }) => isGiven)?.step;
  // A total with no items, and no way to any, answers a question about the count.
  if (count === 0 && !step && evidence.more === undefined) return undefined;
  if (evidence.more || total || (next && !next.guessed)) return { isCertain: true, total, step };
  const isFull = (next || (plan.stop.size && !canPage)) && evidence.looksFull && count > 1;
  const isLikely = isFull || wayOn(page, slots) !== undefined || isMasked(arrival, evidence);
  return !evidence.total && isLikely ? { isCertain: false, step } : undefined;
}

/** The lists that a client has seen a page of since it was last idle. */
export class Sightings {
  /** @type {Map<string, Sighting & {spans: import("./by-hand.js").Span[]}>} The first page of each, and where all lay. */
  #lists = new Map();

  /**
   * Whether a call with these arguments goes on from an earlier page, which then needs no warning.
   * @param {string} json
   */
  goesOn(json) {
    const continued = [...this.#lists.values()].filter(({ token }) => token && json.includes(token));
    for (const sighting of continued) sighting.token = sighting.warning = undefined;
    return continued.length > 0;
  }

  /** @param {Sighting} sighting */
  add(sighting) {
    const known = this.#lists.get(sighting.list) ?? { ...sighting, spans: [] };
    this.#lists.set(sighting.list, known);
    // A walk has no span, and reads whatever the pages before it left out.
    if (sighting.span) known.spans.push(sighting.span);
    else known.spans = [];
    if (known.position !== sighting.position) known.warning = undefined;
  }

  /** One for each operation. The lists are then forgotten. */
  takeWarnings() {
    for (const list of this.#lists.values()) {
      const fault = list.spans.length > 1 && faultOf(list.spans);
      if (fault) list.warning ??= `${list.operation} ${fault}. Use \`.all()\` or \`for await\`.`;
    }
    const open = [...this.#lists.values()].filter(({ warning }) => warning);
    this.#lists.clear();
    return [...new Set(open.map(({ operation }) => operation))].map((operation) => {
      const calls = open.filter((sighting) => sighting.operation === operation);
      return calls[0].warning + (calls.length > 1 ? ` This holds for ${calls.length} of its calls.` : "");
    });
  }
}
