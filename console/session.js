// Who is signed in. The key lasts only as long as the tab.

/** @import { Me, Role } from "./types.js" */

const KEY = "stator.key";
const REASON = "stator.signedOut";

/** @type {Role[]} */
export const ROLES = ["viewer", "editor", "admin", "owner"];

/** @type {{key: string | null, me: Me | null}} */
export const session = { key: sessionStorage.getItem(KEY), me: null };

/** @param {string} key @param {Me} me */
export function begin(key, me) {
  sessionStorage.setItem(KEY, key);
  Object.assign(session, { key, me });
}

/** Reloads, so that nothing the key fetched stays in memory. `reason` is shown afterwards. */
export function signOut(reason = "") {
  sessionStorage.removeItem(KEY);
  sessionStorage.setItem(REASON, reason);
  location.reload();
}

export function takeSignOutReason() {
  const reason = sessionStorage.getItem(REASON);
  sessionStorage.removeItem(REASON);
  return reason ?? "";
}

/** Decides only what is offered: the server checks every request. @param {Role} least */
export function can(least) {
  return session.me !== null && ROLES.indexOf(session.me.role) >= ROLES.indexOf(least);
}

/** @param {{id: string}} caller */
export const isMe = (caller) => caller.id === session.me?.id;
