// The paging of one call, whether it is a step of a walk or is only awaited.
import { invalid, isPlain, squash } from "../model.js";
import { complaint } from "../verdict.js";
import { spanOf } from "./by-hand.js";
import { partial } from "./evidence.js";
import { restOf } from "./first-page.js";
import { findItems } from "./items.js";
import { hasMore, isMarkup } from "./markup.js";
import { isStructure, Page } from "./page.js";
import { isPagingArgument, setSlot, Slots, sureSlots } from "./slots.js";
import { expects, resume, STATE_IT, stepOf, turnPage } from "./walk.js";

/** @import {Details, Request} from "../../client.js" */
/** @import {Bound, ItemPath, Operation, Reply} from "../model.js" */
/** @import {Session} from "../send.js" */
/** @import {List} from "./items.js" */
/** @import {Walk} from "./walk.js" */
/** @typedef {{details?: Partial<Details>, warnings: string[], refusal?: string, sighting?: import("./first-page.js").Sighting}} Reading */

/** A shorter token also occurs by chance. */
const MIN_TOKEN_CHARS = 6;

/** @type {(path: ItemPath) => string[]} */
const namesOf = (path) => path.slice(0, path.includes(null) ? path.indexOf(null) : undefined).map(String);

/**
 * The field by which an answer with status 200 says that it is an error. A list of errors can be the items.
 * @type {(page: Page, list?: List) => string | undefined}
 */
const complaintOf = ({ names, body }, list) => complaint(names, Object.entries(isPlain(body) ? body : {}).filter(([name]) => name !== list?.path[0]));

/**
 * What a page that has items says of others that it lacks.
 * @type {(page: Page, complained?: string) => string[]}
 */
function shortfall(page, complained) {
  const name = complained ?? partial(page);
  return name === undefined ? [] : [`answered with \`${name}\` set, so items may be missing`];
}

export class Pager {
  /** @type {Walk | undefined} */
  #walk;
  /** @type {Slots} */
  #slots;
  /** @type {import("./first-page.js").Sighting} */
  #sighting;
  #session;
  #operation;

  /**
   * @param {Session} session
   * @param {Operation} operation
   * @param {Request} request
   */
  constructor(session, operation, { data, dates = [], paging, after }) {
    this.#session = session;
    this.#operation = operation;
    this.#slots = new Slots(operation.pages, { parameters: [], warnings: [] });
    this.#sighting = { operation: operation.name, list: "" };
    const stored = /** @type {Walk | undefined} */ (after);
    /** The arguments, which for a later page are those of the first. */
    this.values = stored ? stored.values : JSON.parse(JSON.stringify(data ?? null));
    this.dates = stored ? stored.dates : dates;
    if (stored) this.#walk = resume(session.api.names, stored, operation.pages, session.writes);
    else if (paging) this.#walk = this.#begin();
  }

  /** @returns {Walk} */
  #begin() {
    const { name, category, pages } = this.#operation;
    const [slot] = sureSlots(pages);
    if (category !== "read") {
      const advice = `Await each page, and pass \`${slot}\` for the next. If it only reads, an admin can give it \`category: read\` in the manifest.`;
      throw invalid(`${name} counts as a write, so it is not repeated for pages. ${slot ? advice : "Await it instead."}`);
    }
    const { values, dates } = this;
    const attempt = { step: { first: /** @type {true} */ (true) } };
    return { operation: name, values, dates, attempt, fallbacks: [], taken: [], seen: new Map(), pages: 0, itemsSeen: 0, writes: this.#session.writes };
  }

  /**
   * Sets the argument that selects this call's page, and notes what the call asks for.
   * @param {Bound} bound
   */
  select(bound) {
    this.#identify(bound);
    const step = this.#walk && stepOf(this.#walk);
    if (step?.slot !== undefined) setSlot(this.#operation, bound, step.slot, step.value);
    this.#slots = new Slots(this.#operation.pages, bound);
  }

  /**
   * Parts the arguments into those that say which list, and those that say where in it.
   * @param {Bound} bound
   */
  #identify({ parameters, body }) {
    const { names } = this.#session.api;
    const list = [this.#operation.name];
    const position = [];
    const fields = Object.entries(isPlain(body) ? body : {}).map(([name, value]) => /** @type {const} */ ([{ name, in: "body" }, value]));
    for (const [{ name, in: place }, value] of [...parameters, ...fields]) {
      const isPosition = isPagingArgument(names, this.#operation.pages, name) || names.positionParams.includes(squash(name));
      if (place === "path" || !isPosition) list.push(...(value === null ? [] : [JSON.stringify([name, value])]));
      else if (!names.sizeParams.includes(squash(name))) position.push(JSON.stringify([name, value]));
    }
    this.#sighting.list = list.sort().join();
    this.#sighting.position = this.#walk ? undefined : position.sort().join();
  }

  /** The link that this page is asked for by. */
  get link() {
    const url = this.#walk && stepOf(this.#walk).url;
    return url === undefined ? undefined : new URL(url);
  }

  /**
   * Whether a refusal with this status only says that a page which was guessed at does not exist.
   * @param {number} status
   */
  expects(status) {
    return this.#walk !== undefined && expects(this.#walk, status);
  }

  /**
   * Where the items are, the way on, and any doubts.
   * @param {Pick<Reply, "data" | "headers" | "url">} reply
   * @returns {Reading}
   */
  read({ data, headers, url }) {
    const { category, pages } = this.#operation;
    const page = new Page(this.#session.api.names, data, headers);
    if (isMarkup(data)) return this.#inspectMarkup(data);
    if (this.#walk) return this.#turn(this.#walk, page, url);
    const mayList = category === "read" ? !pages.items.isAbsent || pages.stop.isDeclared : pages.isKnown;
    return mayList && isStructure(data) && !(data instanceof Blob) ? this.#inspect(page, url) : { warnings: [] };
  }

  /** @param {string} text */
  #sentence = (text) => `${this.#operation.name} ${text.replace(/\.+$/, "")}.`;

  /** @type {(xml: string) => Reading} */
  #inspectMarkup = (xml) => {
    const { pages } = this.#operation;
    const [slot] = sureSlots(pages);
    const advice = slot ? `, and pass \`${slot}\` for the next` : "";
    if (this.#walk) throw invalid(this.#sentence(`answered with XML or HTML, which is not walked. Await each page${advice}`));
    if (slot && this.#slots.isAtStart(pages) && hasMore(this.#session.api.names, xml)) {
      this.#sighting.warning = this.#sentence(`gave only its first page, and more follow. Pass \`${slot}\` for the rest`);
    }
    return { warnings: [], sighting: this.#sighting };
  };

  /** @type {(walk: Walk, page: Page, url: URL) => Reading} */
  #turn = (walk, page, url) => {
    const { name, pages: plan } = this.#operation;
    const isJson = page.body === null || (isStructure(page.body) && !(page.body instanceof Blob));
    let list = isJson ? findItems(page, plan.items, walk.path) : { missing: true, why: undefined };
    const found = "items" in list ? list : undefined;
    const complained = complaintOf(page, found);
    const doubts = [];
    if (complained !== undefined && !found?.items.length) {
      if (!walk.attempt.confirms) return { warnings: [], refusal: this.#sentence("answered with an error in place of a page") };
      doubts.push("answered with an error when asked whether more follow, so there may be more");
      list = { path: [], items: [] };
    }
    if ("missing" in list) {
      const none = `The response of ${name} holds no list to iterate. Await the call instead.`;
      throw invalid(list.why ? `${name} ${list.why}. Await each page instead. ${STATE_IT}` : none);
    }
    page.list = namesOf(list.path);
    const turn = turnPage(walk, { plan, page, list, url, slots: this.#slots }, this.#session.pages);
    if (!turn.isDropped) turn.warnings.push(...(list.doubt ? [list.doubt] : []), ...shortfall(page, list.items.length > 0 ? complained : undefined));
    const ending = turn.ending === undefined ? undefined : this.#sentence(turn.ending);
    const details = { items: turn.isDropped ? null : list.path, skip: turn.skip, next: turn.next, ending };
    return { details, warnings: [...doubts, ...turn.warnings].map(this.#sentence), sighting: this.#sighting };
  };

  /** @type {(page: Page, url: URL) => Reading} */
  #inspect = (page, url) => {
    const { category, pages: plan } = this.#operation;
    const result = findItems(page, plan.items);
    const found = "items" in result ? result : undefined;
    const list = found ?? { path: [], items: [] };
    const isListing = category === "read" && (plan.isKnown || plan.items.paths.length > 0);
    const complained = isListing ? complaintOf(page, found) : undefined;
    page.list = namesOf(list.path);
    const isRefusal = complained !== undefined && list.items.length === 0;
    const doubts = isRefusal ? [`answered with an error (\`${complained}\`), and not with a list`] : found ? shortfall(page, complained) : [];
    const slots = this.#slots;
    const arrival = { plan, page, list, url, slots };
    const rest = restOf(arrival, found !== undefined);
    this.#sighting.span = found && spanOf(arrival, rest);
    if (rest && slots.isAtStart(plan)) {
      const [slot] = sureSlots(plan);
      let advice = slot || plan.isKnown || rest.step ? " Use `.all()` or `for await` for the whole list." : "";
      if (slot && (category !== "read" || !found)) advice = ` Pass \`${slot}\` for the rest.`;
      const extent = rest.total ? `${list.items.length} of ${rest.total} items` : `and more ${rest.isCertain ? "" : "may "}follow`;
      this.#sighting.warning = this.#sentence(`gave only its first page, ${extent}`) + advice;
      const token = rest.step?.value;
      if (typeof token === "string" && token.length >= MIN_TOKEN_CHARS) this.#sighting.token = JSON.stringify(token).slice(1, -1);
    }
    return { warnings: doubts.map(this.#sentence), sighting: this.#sighting };
  };
}
