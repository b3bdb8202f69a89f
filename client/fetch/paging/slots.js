// The arguments that select a page: parameters, keys of an object parameter, or fields of a body.
import { parameterNamed, undeclared } from "../bind.js";
import { isPlain, squash } from "../model.js";
import { isScalar, scalar } from "../style.js";
import { numberOf } from "./page.js";

/** @import {Bound, Names, Operation, PagePlan, Way} from "../model.js" */

/**
 * The slots that a way can set.
 * @type {(way: Way) => string[]}
 */
export const slotsOf = (way) => (way.kind === "lastItem" ? [way.after, way.before] : [way.slot]).filter((slot) => slot !== null);

/** @param {Way} way */
export const isGuess = (way) => way.kind === "token" && way.isGuess;

/** @param {PagePlan} plan */
export const sureSlots = (plan) => plan.next.filter((way) => !isGuess(way)).flatMap(slotsOf);

/** @param {PagePlan} plan */
const sizeSlot = (plan) => (plan.stop.size ? [plan.stop.size] : []);

/**
 * Whether an argument of this name chooses a page or its size, and so is no part of the question.
 * @type {(names: Names, plan: PagePlan, name: string) => boolean}
 */
export const isPagingArgument = (names, plan, name) =>
  [...sureSlots(plan), ...sizeSlot(plan)].some((slot) => slot === name || slot.split(".")[0] === name) || names.pagingParams.includes(squash(name));

/**
 * Whether two values are the same once they are sent, as `2` and `"2"` are.
 * @type {(a: unknown, b: unknown) => boolean}
 */
export const same = (a, b) => (isScalar(a) && isScalar(b) ? scalar(a) === scalar(b) : JSON.stringify(a) === JSON.stringify(b));

/** @type {(parent: any, path: string) => any} */
const dig = (parent, path) => path.split(".").reduce((value, key) => value?.[key], parent);

/** The values that one call has in a plan's slots. */
export class Slots {
  /** @type {Map<string, any>} */
  values = new Map();

  /**
   * @param {PagePlan} plan
   * @param {Bound} bound
   */
  constructor(plan, bound) {
    const outsidePath = bound.parameters.filter(([parameter]) => parameter.in !== "path");
    const given = Object.fromEntries(outsidePath.map(([parameter, value]) => [parameter.name, value]));
    for (const slot of [...plan.next.flatMap(slotsOf), ...sizeSlot(plan)]) {
      const value = given[slot] ?? dig(given, slot) ?? dig(bound.body, slot) ?? null;
      if (value !== null) this.values.set(slot, value);
    }
    const mask = given.fields ?? dig(bound.body, "fields") ?? "*";
    /** The call chooses the answer's fields, and names none that leads on. */
    this.hasMask = mask !== "*" && !/next/i.test(JSON.stringify(mask));
  }

  /** @param {string | undefined} slot */
  number(slot) {
    return numberOf(this.values.get(slot ?? ""));
  }

  /**
   * Whether the call asks for the beginning of its list.
   * @param {PagePlan} plan
   */
  isAtStart(plan) {
    return sureSlots(plan).every((slot) => [undefined, "", "*"].includes(this.values.get(slot)) || (this.number(slot) ?? 2) <= 1);
  }
}

/** @type {(parent: any, path: string[], value: unknown) => unknown} */
const withField = (parent, [key, ...rest], value) =>
  key === undefined ? value : { ...(isPlain(parent) && parent), [key]: withField(parent?.[key], rest, value) };

/** @type {(operation: Operation, bound: Bound, slot: string, value: unknown) => void} */
export function setSlot(operation, bound, slot, value) {
  const declared = parameterNamed(operation, slot);
  const [head, ...inside] = slot.split(".");
  const group = declared ? undefined : parameterNamed(operation, head);
  if (group) {
    const given = bound.parameters.find(([parameter]) => parameter === group)?.[1];
    bound.parameters = [...bound.parameters.filter(([parameter]) => parameter !== group), [group, withField(given, inside, value)]];
  } else if (!declared && operation.body) {
    bound.body = withField(bound.body, slot.split("."), value);
  } else {
    bound.parameters = bound.parameters.filter(([parameter]) => parameter.name !== slot || parameter.in === "path");
    bound.parameters.push([declared ?? undeclared(slot, "query"), value]);
  }
}
