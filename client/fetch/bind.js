// Sorts the one flat object that a caller passes into parameters and a body.
import { invalid, isPlain } from "./model.js";

/** @import {Bound, Operation, Parameter} from "./model.js" */

const PRECEDENCE = ["path", "query", "header", "cookie", "querystring"];
const PLACES = new Map(Object.entries({ $path: "path", $query: "query", $headers: "header", $cookies: "cookie" }));

/** @type {(operation: Operation, name: string) => Parameter | undefined} */
export const parameterNamed = (operation, name) =>
  PRECEDENCE.flatMap((place) => operation.parameters.filter((one) => one.in === place && one.name === name))[0];

/** @type {(name: string, place: string) => Parameter} */
export const undeclared = (name, place) => ({ name, in: place, encoding: place === "header" ? { style: "simple" } : { explode: true } });

/** @type {(a: unknown, b: unknown) => boolean} */
const same = (a, b) => JSON.stringify(a) === JSON.stringify(b);

/** @type {(operation: Operation, values: any) => Bound} */
export function bind(operation, values) {
  /** @type {Bound} */
  const bound = { parameters: [], warnings: [] };
  const { parameters, body } = operation;
  const inPath = parameters.filter((one) => one.in === "path");

  /** @type {(parameter: Parameter, value: unknown) => void} */
  const set = (parameter, value) => {
    const earlier = bound.parameters.find(([other]) => other.in === parameter.in && other.name === parameter.name);
    if (value === null) return;
    if (!earlier) bound.parameters.push([parameter, value]);
    else if (!same(earlier[1], value)) throw invalid(`\`${parameter.name}\` is given twice, with different values.`);
  };
  /** @param {unknown} value */
  const setBody = (value) => {
    if (!body && operation.method === "HEAD") throw invalid(`${operation.method} ${operation.path} takes no body.`);
    if (!body) bound.warnings.push("the spec declares no body, and one was sent");
    if ("body" in bound) throw invalid("The body is given twice, as `body` and as `$body`.");
    bound.body = value;
  };
  /** @type {(place: string, name: string) => Parameter | undefined} */
  const declaredAt = (place, name) =>
    parameters.find(
      (one) =>
        one.in.replace("querystring", "query") === place &&
        (place === "header" ? one.name.toLowerCase() === name.toLowerCase() : one.name === name),
    );

  /** @type {[string, unknown][]} */
  const loose = [];
  for (const [key, value] of isPlain(values) ? Object.entries(values) : []) {
    const [parameter, place] = [parameterNamed(operation, key), PLACES.get(key)];
    if (parameter) set(parameter, value);
    else if (key === "$body") setBody(value);
    else if (!place) loose.push([key, value]);
    else if (value !== null && !isPlain(value)) throw invalid(`${key} must be an object of named values.`);
    else {
      for (const [name, one] of Object.entries(value ?? {})) {
        if (place === "path" && !declaredAt(place, name)) throw invalid(`The path ${operation.path} has no \`${name}\`.`);
        set(declaredAt(place, name) ?? undeclared(name, place), one);
      }
    }
  }
  if (values !== null && !isPlain(values)) {
    if (inPath.length === 0 && body?.content.length && !body.takesFields) setBody(values);
    else if (inPath.length === 1 && !Array.isArray(values)) set(inPath[0], values);
    else throw invalid("The arguments must be one object of named values.");
  }

  const fields = loose.filter(([key, value]) => {
    const header = declaredAt("header", key);
    if (body?.declared.includes(key)) return true;
    if (key === "body" && (body || operation.method !== "GET")) return setBody(value);
    if (header) return set(header, value);
    if ((key === "Accept" || key === "Content-Type") && !(body?.takesFields && body.freeForm)) return set(undeclared(key, "header"), value);
    if (!body?.takesFields) throw invalid(`Unknown argument \`${key}\`.`);
    if (!body.freeForm) bound.warnings.push(`\`${key}\` is not in the spec, and was sent in the body.`);
    return true;
  });
  if (!("body" in bound) && body?.takesFields && (body.required || fields.length > 0)) bound.body = Object.create(null);
  for (const [key, value] of fields) {
    if (!isPlain(bound.body) || (Object.hasOwn(bound.body, key) && !same(bound.body[key], value))) {
      throw invalid(`\`${key}\` conflicts with the body that was given whole.`);
    }
    bound.body = { ...bound.body, [key]: value };
  }
  const missing = inPath.find((wanted) => !bound.parameters.some(([given]) => given === wanted));
  if (missing) throw invalid(`Missing \`${missing.name}\` for the path ${operation.path}.`);
  return bound;
}
