// The frame around every page: navigation, shortcuts and who is signed in.

import { href } from "./address.js";
import { startRouter } from "./router.js";
import { routes } from "./routes.js";
import { can, signOut } from "./session.js";
import { toasts } from "./ui/dialog.js";
import { fill, h } from "./ui/dom.js";
import { button } from "./ui/form.js";
import { brand } from "./ui/parts.js";

const CHORD_MS = 1500;

/** `g` and then a letter goes to a page. @param {{key: string, link: HTMLElement}[]} entries */
function listenForShortcuts(entries) {
  let armedUntil = 0;
  addEventListener("keydown", (event) => {
    const typing = event.target instanceof Element && event.target.closest("input, textarea, select, dialog");
    if (typing || event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.timeStamp < armedUntil) entries.find(({ key }) => key === event.key)?.link.click();
    armedUntil = event.key === "g" ? event.timeStamp + CHORD_MS : 0;
  });
}

/** @param {import("./types.js").Me} me */
export function showShell(me) {
  const entries = routes.flatMap(({ path, nav, role }) => {
    if (!nav || !can(role ?? "viewer")) return [];
    const hint = h("kbd", { "aria-hidden": "true" }, `g ${nav.key}`);
    return [{ path, key: nav.key, link: h("a", { href: href(path) }, nav.label, hint) }];
  });
  const main = h("main");
  const sidebar = h(
    "header",
    { class: "sidebar" },
    button("Skip to content", () => main.querySelector("h1")?.focus(), "skip"),
    brand(),
    h("nav", { "aria-label": "Main" }, entries.map(({ link }) => link)),
    h(
      "div",
      { class: "account" },
      h("div", {}, h("strong", { title: me.name }, me.name), h("small", {}, me.role)),
      button("Sign out", () => signOut(), "small"),
    ),
  );
  fill(document.body, h("div", { class: "shell" }, sidebar, main), toasts);
  listenForShortcuts(entries);
  startRouter(main, (route) => {
    for (const { path, link } of entries) link.ariaCurrent = path === (route?.under ?? route?.path) ? "page" : null;
  });
}
