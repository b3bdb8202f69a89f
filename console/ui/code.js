// Blocks of code.

import { showJson } from "../json.js";
import { toast } from "./dialog.js";
import { h } from "./dom.js";
import { button } from "./form.js";

/** Enough to colour scripts and JSON; a wrong guess only changes a colour. */
const TOKEN = new RegExp(
  [
    /(?<comment>\/\/.*|\/\*[^]*?(?:\*\/|$))/,
    /(?<string>"(?:\\.|[^"\\\n])*"?|'(?:\\.|[^'\\\n])*'?|`(?:\\[^]|[^`\\])*`?)/,
    /(?<keyword>(?<!\.)\b(?:async|await|catch|const|else|for|function|if|let|new|of|return|throw|try|while)\b)/,
    /(?<literal>\b(?:true|false|null|\d[\d._]*)\b)/,
    /\w+|\s+|[^]/,
  ].map((part) => part.source).join("|"),
  "g",
);
const COLOURED_CHARS = 30_000;

/** @param {string} text */
function colouredLines(text) {
  /** @type {(HTMLElement | string)[][]} */
  const lines = [[]];
  for (const match of text.matchAll(TOKEN)) {
    const kind = Object.entries(match.groups ?? {}).find(([, found]) => found)?.[0];
    for (const [index, piece] of match[0].split("\n").entries()) {
      if (index) lines.push([]);
      lines[lines.length - 1].push(kind ? h("span", { class: kind }, piece) : piece);
    }
  }
  return lines;
}

/** @param {string} text */
export const textBlock = (text) => h("pre", { tabindex: 0 }, text);

/** @param {string} text @param {{numbered?: boolean, faultyLine?: number | null}} [options] */
export function codeBlock(text, { numbered, faultyLine } = {}) {
  if (text.length > COLOURED_CHARS) return textBlock(text);
  const lines = colouredLines(text.trimEnd()).map((line, index) =>
    h("span", { class: index + 1 === faultyLine ? "line faulty" : "line" }, line, "\n"),
  );
  return h("pre", { tabindex: 0, class: numbered && "numbered" }, lines);
}

/** @param {unknown} value */
export const jsonBlock = (value) => codeBlock(showJson(value));

/** @param {HTMLElement} block */
export function copyButton(block) {
  const copy = button("Copy", async () => {
    try {
      await navigator.clipboard.writeText((block.textContent ?? "").trimEnd());
      // A toast would be hidden behind a dialog, so the button answers.
      copy.textContent = "Copied";
      setTimeout(() => (copy.textContent = "Copy"), 2000);
    } catch {
      // Browsers offer no clipboard over plain HTTP.
      getSelection()?.selectAllChildren(block);
      toast("Selected. Copy it with your keyboard.");
    }
  }, "small");
  return copy;
}
