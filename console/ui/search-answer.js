// Lays out the answer of a search. Of its Markdown only headings and code count, so a spec cannot add links or images.

import { codeBlock } from "./code.js";
import { h } from "./dom.js";
import { button } from "./form.js";
import { prose } from "./parts.js";

const FENCE = /^(Example:\n)?```\w*\n([^]*?)\n```$/m;

/** @param {string} text */
function paragraphs(text) {
  const lines = text.split("\n").filter((line) => line.trim());
  return lines.map((line) => (line.startsWith("## ") ? h("h3", {}, line.slice(3)) : h("p", {}, prose(line))));
}

/** @param {string} text @param {(example: string) => void} use */
export function searchAnswer(text, use) {
  // Splitting gives threes: the text before a block, the block's label, and its code.
  const pieces = text.split(FENCE);
  const parts = pieces.map((piece, index) => {
    if (index % 3 === 0) return paragraphs(piece);
    if (index % 3 === 2) return codeBlock(piece);
    const label = h("span", { class: "muted" }, "Example");
    return piece && h("div", { class: "row spread" }, label, button("Add to script", () => use(pieces[index + 1]), "small"));
  });
  return h("div", { class: "hits", tabindex: 0 }, parts);
}
