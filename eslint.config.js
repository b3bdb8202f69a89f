import js from "@eslint/js";
import globals from "globals";

export default [
  { ignores: ["target", ".tools"] },
  js.configs.recommended,
  { rules: { eqeqeq: ["error", "smart"], "prefer-const": "error", "no-unused-vars": ["error", { argsIgnorePattern: "^_" }] } },
  { files: ["client/**"], languageOptions: { globals: globals["shared-node-browser"] } },
  { files: ["sandbox/guest/**"], languageOptions: { globals: { DOMException: "readonly", queueMicrotask: "readonly" } } },
  { files: ["console/**", "integration-tests/console/**"], languageOptions: { globals: globals.browser } },
  { files: ["integration-tests/**", "benchmarks/**"], languageOptions: { globals: globals.node } },
];
