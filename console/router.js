// Draws the page that the address names.

import { current, refresh } from "./address.js";
import { ApiError } from "./api.js";
import { messageOf } from "./format.js";
import { routes } from "./routes.js";
import { can } from "./session.js";
import { fill, h } from "./ui/dom.js";
import { button } from "./ui/form.js";
import { empty, heading } from "./ui/parts.js";

/** @import { Route, Visit } from "./routes.js" */

/** @param {Route} route */
const pattern = (route) => new RegExp(`^${route.path.replace(/:(\w+)/g, "(?<$1>[^/]+)")}/?$`);

/** @param {string} title @param {string} text @param {HTMLElement} [action] */
function problem(title, text, action = h("a", { href: "#/" }, "Go to the overview")) {
  return [heading(title), h("section", { class: "card" }, empty(text, action))];
}

/** @param {Route | undefined} route @param {string} address @param {Omit<Visit, "params">} visit */
async function draw(route, address, visit) {
  if (!route) return problem("Not found", "There is no page at this address.");
  if (!can(route.role ?? "viewer")) return problem("Not allowed", `This page needs the ${route.role} role.`);
  try {
    const named = Object.entries(pattern(route).exec(address)?.groups ?? {});
    const params = Object.fromEntries(named.map(([name, value]) => [name, decodeURIComponent(value)]));
    return await route.page({ ...visit, params });
  } catch (error) {
    const status = error instanceof ApiError ? error.status : null;
    if (status === 404) return problem("Not found", messageOf(error));
    if (status === 403) return problem("Not allowed", messageOf(error));
    if (status === null) console.error(error);
    return problem("This page did not load", messageOf(error), button("Try again", refresh));
  }
}

/** @param {HTMLElement} main @param {(route: Route | undefined) => void} onRoute */
export function startRouter(main, onRoute) {
  let visit = new AbortController();
  let shown = "";
  async function show() {
    visit.abort();
    visit = new AbortController();
    const { signal } = visit;
    const { route: address, query } = current();
    const route = routes.find((candidate) => pattern(candidate).test(address));
    if (address !== shown) for (const dialog of document.querySelectorAll("dialog")) dialog.close();
    onRoute(route);
    // The old page stays until the new one is ready, so nothing flashes.
    main.ariaBusy = "true";
    const content = await draw(route, address, { query, signal });
    if (signal.aborted) return;
    const focused = document.activeElement;
    fill(main, content);
    main.ariaBusy = "false";
    const title = main.querySelector("h1");
    document.title = `${title?.textContent} · Stator`;
    if (address !== shown) {
      scrollTo(0, 0);
      title?.focus();
    } else if (focused && !focused.isConnected) {
      // A filter that redraws the page keeps the keyboard.
      (document.getElementById(focused.id) ?? title)?.focus({ preventScroll: true });
    }
    shown = address;
  }
  addEventListener("hashchange", show);
  show();
}
