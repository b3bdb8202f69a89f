// Dialogs, and the short messages that follow an action.

import { refresh } from "../address.js";
import { ApiError } from "../api.js";
import { h } from "./dom.js";
import { button, form, submitButton } from "./form.js";

/** @import { Child } from "./dom.js" */

const TOAST_MS = 5000;

export const toasts = h("div", { class: "toasts", role: "status" });

/** @param {string} text */
export function toast(text) {
  const message = toasts.appendChild(h("p", {}, text));
  setTimeout(() => message.remove(), TOAST_MS);
}

/** @param {string} title @param {Child} content */
function open(title, content) {
  const dialog = h("dialog", { "aria-label": title }, h("h2", {}, title), content);
  dialog.addEventListener("close", () => dialog.remove());
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

/**
 * Asks before a change. A refusal is shown in the dialog; success closes it and redraws the page.
 * @param {object} question
 * @param {string} question.title
 * @param {Child} question.content Text, fields or both.
 * @param {string} question.confirm The label of the button.
 * @param {boolean} [question.danger]
 * @param {boolean} [question.keepPage] For an action that shows its own result.
 * @param {() => Promise<string | void>} question.action Gives the message to show afterwards.
 */
export function ask({ title, content, confirm, danger, keepPage, action }) {
  const buttons = [button("Cancel", () => dialog.close()), submitButton(confirm, danger ? "primary danger" : "primary")];
  const dialog = open(
    title,
    form(content, buttons, async () => {
      const done = await action().catch((error) => {
        // The page behind the dialog is out of date, and the user has to look at it again.
        if (error instanceof ApiError && error.status === 409) refresh();
        throw error;
      });
      dialog.close();
      if (done) toast(done);
      if (!keepPage) refresh();
    }),
  );
}

/** @param {string} title @param {Child} content */
export function tell(title, content) {
  const dialog = open(title, form(content, submitButton("Done"), () => dialog.close()));
}
