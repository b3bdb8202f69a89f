// What a workflow runs, and what it expects.

import { showJson } from "../json.js";
import { codeBlock, copyButton, jsonBlock } from "./code.js";
import { h } from "./dom.js";
import { body, card, code } from "./parts.js";
import { table } from "./table.js";

/** @import { Assertion, Definition } from "../types.js" */

/** @type {Record<string, string>} */
const TESTS = { type: "is of type", equals: "equals", contains: "contains", min: "is at least", max: "is at most" };

/** @param {Assertion} assertion */
function demands(assertion) {
  const tests = Object.entries(assertion).filter(([name]) => name !== "path");
  const said = tests.map(([name, value], index) => [index > 0 && ", and ", `${TESTS[name] ?? name} `, code(name === "type" ? String(value) : showJson(value, 0))]);
  return said.length ? said : "exists";
}

/** @param {Definition} definition */
function expectations({ assertions, expectError }) {
  if (expectError) return body(h("p", {}, "The run must fail with ", code(expectError), "."));
  if (!assertions.length) return body(h("p", {}, "The run must succeed. Its value is not checked."));
  return table(
    [
      { title: "Part of the value", cell: ({ path }) => code(path) ?? "All of it" },
      { title: "Test", cell: demands, kind: "wide" },
    ],
    assertions,
  );
}

/** @param {Definition} definition */
export function definitionCards(definition) {
  const script = codeBlock(definition.code, { numbered: true });
  return [
    card("Script", script, copyButton(script)),
    definition.input !== undefined && card("Input", jsonBlock(definition.input)),
    card("Assertions", expectations(definition)),
  ];
}
