// Starts the console, by way of the sign-in form if the tab has no working key.

import { request } from "./api.js";
import { messageOf } from "./format.js";
import { begin, session, takeSignOutReason } from "./session.js";
import { showShell } from "./shell.js";
import { fill, h } from "./ui/dom.js";
import { field, form, submitButton } from "./ui/form.js";
import { brand } from "./ui/parts.js";

/** @param {string} key */
async function signIn(key) {
  if (!/^amt_[a-z0-9]+_[a-z0-9]+$/i.test(key)) throw new Error("A key looks like amt_<id>_<secret>.");
  const me = await request("GET", "/me", { key });
  begin(key, me);
  showShell(me);
}

/** @param {string} problem */
function showSignIn(problem) {
  const key = h("input", { type: "password", required: true, autocomplete: "off", placeholder: "amt_…" });
  const fields = field("API key", key, "It stays in this tab until you close it or sign out.");
  const entry = form(fields, submitButton("Sign in"), () => signIn(key.value.trim()), problem);
  document.title = "Sign in · Stator";
  fill(document.body, h("main", { class: "sign-in" }, brand(), h("div", { class: "card body" }, h("h1", {}, "Sign in"), entry)));
  key.focus();
}

if (session.key) signIn(session.key).catch((error) => showSignIn(messageOf(error)));
else showSignIn(takeSignOutReason());
