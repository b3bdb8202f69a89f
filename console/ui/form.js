// Buttons, fields and forms.

import { messageOf } from "../format.js";
import { h } from "./dom.js";

/** @import { Child } from "./dom.js" */
/** @typedef {string | [value: string, label: string]} Choice */

let fields = 0;

/** @param {string} label @param {() => unknown} onclick @param {string} [kind] `primary`, `danger`, `small`, or several. */
export const button = (label, onclick, kind) => h("button", { type: "button", class: kind, onclick }, label);

/** @param {string} label */
export const submitButton = (label, kind = "primary") => h("button", { type: "submit", class: kind }, label);

/** @param {string} label @param {HTMLElement} control @param {string} [hint] */
export function field(label, control, hint) {
  control.id ||= `field-${++fields}`;
  const help = hint && h("small", { id: `${control.id}-hint` }, hint);
  if (help) control.setAttribute("aria-describedby", help.id);
  return h("div", { class: "field" }, h("label", { for: control.id }, label), control, help);
}

/** @param {import("./dom.js").Attributes} [attributes] */
export const input = (attributes) => h("input", { autocomplete: "off", spellcheck: "false", ...attributes });

/** @param {Choice[]} choices @param {string} [chosen] */
export function select(choices, chosen) {
  const pairs = choices.map((choice) => (typeof choice === "string" ? [choice, choice] : choice));
  // A value from the address is shown even when it is not on offer, since it is in force.
  if (chosen && !pairs.some(([value]) => value === chosen)) pairs.push([chosen, chosen]);
  return h("select", {}, pairs.map(([value, label]) => h("option", { value, selected: value === chosen }, label)));
}

/**
 * A form that submits once at a time and shows what `submit` throws. Ctrl+Enter submits from any field.
 * @param {Child} content @param {Child} buttons @param {() => unknown} submit
 */
export function form(content, buttons, submit, problem = "") {
  const alert = h("p", { class: "notice bad", role: "alert" }, problem);
  const element = h("form", {}, content, alert, h("div", { class: "buttons" }, buttons));
  element.addEventListener("keydown", (event) => {
    if (event.key !== "Enter" || !(event.ctrlKey || event.metaKey)) return;
    event.preventDefault();
    element.requestSubmit();
  });
  element.addEventListener("submit", async (event) => {
    event.preventDefault();
    // Disabling the button instead would drop the keyboard's focus.
    if (element.ariaBusy) return;
    element.ariaBusy = "true";
    alert.textContent = "";
    try {
      await submit();
    } catch (error) {
      alert.textContent = messageOf(error);
    } finally {
      element.ariaBusy = null;
    }
  });
  return element;
}
