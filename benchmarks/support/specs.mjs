// Specs: the mock API's own, and the same grown to any number of operations.

const AREAS = `billing shipping catalog support payroll fleet audit campaign storage network
  identity travel clinic school rental legal energy studio harbor garden`.split(/\s+/);
const THINGS = `account invoice order ticket report device contract message schedule policy
  member token review payment route asset label quota webhook export`.split(/\s+/);
const FIELDS = `title owner region amount currency priority deadline address
  language version reference comment colour weight channel`.split(/\s+/);
const OPERATIONS_IN_GROUP = 5;
const TEXT = { type: "string" };
const ID = { name: "id", in: "path", required: true, schema: TEXT };

/** @param {string} name */
const ref = (name) => ({ $ref: `#/components/schemas/${name}` });

/** @param {object} schema */
const json = (schema) => ({ content: { "application/json": { schema } } });

/**
 * @param {string} tag
 * @param {string} verb
 * @param {string} subject
 * @param {object} result
 * @param {object} [more]
 */
const operation = (tag, verb, subject, result, more) => ({
  tags: [tag],
  operationId: `${tag}/${verb}`,
  summary: `${verb} ${subject}`,
  description: `Lets a signed-in caller ${verb} ${subject}. The change history is kept for ninety days.`,
  responses: { 200: { description: "Done", ...json(result) }, 404: { description: "Not found" } },
  ...more,
});

/** @param {number} at */
const wordsOf = (at) => [AREAS[at % AREAS.length], THINGS[Math.floor(at / AREAS.length) % THINGS.length]];

/**
 * The five operations and the schema of one resource.
 * @param {number} at
 * @param {boolean} changed Whether its schema requires a field that it otherwise lacks.
 */
function group(at, changed) {
  const [area, thing] = wordsOf(at);
  const [name, subject] = [`${area}-${thing}-${at}`, `the ${thing} records of ${area} unit ${at}`];
  const fields = Array.from({ length: 8 }, (_, n) => FIELDS[(at + n * 2) % FIELDS.length]);
  const properties = {
    id: { ...TEXT, readOnly: true },
    state: { ...TEXT, enum: ["draft", "open", `${thing}_closed`] },
    item: ref("Item"),
    ...Object.fromEntries(fields.map((field) => [field, { ...TEXT, description: `The ${field} of ${subject}.` }])),
    ...(changed && { approver: TEXT }),
  };
  const body = { requestBody: { required: true, ...json(ref(name)) } };
  const page = { type: "object", properties: { data: { type: "array", items: ref(name) }, nextCursor: TEXT } };
  const parameters = ["cursor", fields[1]].map((name) => ({ name, in: "query", schema: TEXT }));
  const paths = {
    [`/${name}`]: {
      get: operation(name, "list", subject, page, { parameters }),
      post: operation(name, "create", subject, ref(name), body),
    },
    [`/${name}/{id}`]: {
      parameters: [ID],
      get: operation(name, "get", subject, ref(name)),
      put: operation(name, "update", subject, ref(name), body),
      delete: operation(name, "delete", subject, ref(name)),
    },
  };
  return { name, paths, schema: { type: "object", required: [fields[0], ...(changed ? ["approver"] : [])], properties } };
}

/**
 * @param {number} groups
 * @param {number} changed How many of the groups differ from their usual form.
 */
function spec(groups, changed) {
  const all = Array.from({ length: groups }, (_, at) => group(at, at < changed));
  const Item = { type: "object", properties: { id: TEXT, quantity: { type: "integer" } } };
  return {
    openapi: "3.1.0",
    info: { title: "Benchmark", version: "1" },
    paths: Object.fromEntries(all.flatMap(({ paths }) => Object.entries(paths))),
    components: { schemas: { Item, ...Object.fromEntries(all.map(({ name, schema }) => [name, schema])) } },
  };
}

/**
 * A spec of exactly this many operations, a multiple of five. None of them is served.
 * @param {number} operations
 * @param {number} changed How many resources have a breaking change.
 */
export const largeSpec = (operations, changed = 0) => spec(operations / OPERATIONS_IN_GROUP, changed);

/**
 * The mock API's six operations, filled up with others to `operations`, a multiple of five.
 * @param {number} operations
 */
export function itemsSpec(operations = 10) {
  const filled = largeSpec(operations - OPERATIONS_IN_GROUP);
  const own = {
    "/items": { get: operation("items", "list", "items", { type: "array", items: ref("Item") }) },
    "/items/{id}": {
      parameters: [ID],
      get: operation("items", "get", "an item", ref("Item")),
      put: operation("items", "update", "an item", ref("Item"), { requestBody: json(ref("Item")) }),
      delete: operation("items", "delete", "an item", ref("Item")),
    },
    "/slow": { get: operation("items", "slow", "an answer", { type: "boolean" }) },
    "/hold": { get: operation("items", "hold", "an answer", { type: "boolean" }) },
  };
  // The sixth takes the place of one of the others.
  delete Object.values(filled.paths)[0].post;
  return { ...filled, paths: { ...own, ...filled.paths } };
}
