// Issuing and revoking keys.

import { path, request } from "../api.js";
import { ROLES, can, session } from "../session.js";
import { copyButton, textBlock } from "../ui/code.js";
import { ask, tell } from "../ui/dialog.js";
import { h } from "../ui/dom.js";
import { allSources } from "../ui/filters.js";
import { button, field, input, select } from "../ui/form.js";
import { aside, badge, code, empty, heading, time } from "../ui/parts.js";
import { pagedTable } from "../ui/table.js";

/** @import { Key, Source } from "../types.js" */

const DAY_MS = 864e5;
const ROLE_NOTES = {
  viewer: "viewer: searches, and runs scripts that read",
  editor: "editor: also writes and uploads specs",
  admin: "admin: also releases, keys and secrets",
  owner: "owner: also manages other owners",
};

/** @param {Source[]} sources */
function issue(sources) {
  const name = input({ required: true, maxlength: 100 });
  const role = select(ROLES.filter(can).map((choice) => [choice, ROLE_NOTES[choice]]));
  const days = select([["", "Never, unless your key does"], ["1", "In a day"], ["30", "In 30 days"], ["90", "In 90 days"], ["365", "In a year"]]);
  const boxes = sources.map(({ slug }) => h("input", { type: "checkbox", value: slug }));
  const limits = h(
    "fieldset",
    {},
    h("legend", {}, "Limit to sources"),
    h("div", { class: "choices" }, boxes.map((box) => h("label", { class: "row" }, box, box.value))),
    aside("With none chosen, it reaches every source that yours does."),
  );
  ask({
    title: "New key",
    content: [field("Name", name, "Name it for its job, such as ci."), field("Role", role), field("Expires", days), boxes.length > 0 && limits],
    confirm: "Issue key",
    async action() {
      const chosen = boxes.filter(({ checked }) => checked).map(({ value }) => value);
      const expiresAt = days.value ? new Date(Date.now() + Number(days.value) * DAY_MS) : undefined;
      const body = { name: name.value, role: role.value, sources: chosen.length ? chosen : undefined, expiresAt };
      const block = textBlock((await request("POST", "/keys", { body })).key);
      tell("Copy the key now", [h("p", {}, "It is shown only this once."), h("div", { class: "row tight" }, block, copyButton(block))]);
    },
  });
}

/** @param {Key} key */
function revoke({ id, name }) {
  const own = id === session.me?.id ? " You are signed in with it, and will be signed out." : "";
  ask({
    title: `Revoke ${name}?`,
    content: h("p", {}, `Everything that uses this key stops working. This cannot be undone.${own}`),
    confirm: "Revoke",
    danger: true,
    async action() {
      await request("DELETE", path`/keys/${id}`);
      return `Revoked ${name}.`;
    },
  });
}

/** @param {Key} key */
function state(key) {
  if (key.revokedAt) return badge("revoked");
  if (key.expiresAt && Date.parse(key.expiresAt) <= Date.now()) return badge("expired");
  return can(key.role) && button("Revoke", () => revoke(key), "small danger");
}

/** @param {Key} key */
const label = ({ id, name }) => [
  h("div", { class: "row" }, h("span", { class: "name" }, name), id === session.me?.id && badge("you", "info")),
  aside(code(id)),
];

/** @type {import("../ui/table.js").Column<Key>[]} */
const COLUMNS = [
  { title: "Name", cell: label, kind: "wide" },
  { title: "Role", cell: ({ role }) => role },
  { title: "Sources", cell: ({ sources }) => (sources ? h("span", { title: sources.join(", ") }, sources.join(", ")) : "all") },
  { title: "Issued", cell: ({ createdAt, createdBy }) => [time(createdAt), aside(`by ${createdBy}`)] },
  { title: "Expires", cell: ({ expiresAt }) => (expiresAt ? time(expiresAt) : "never") },
  { title: "", cell: state, kind: "end" },
];

/** @type {import("../routes.js").Page} */
export async function keysPage() {
  const [keys, sources] = await Promise.all([pagedTable("/keys", {}, COLUMNS, empty("No keys.")), allSources()]);
  return [
    heading("Keys", { note: "One for each agent, CI job and person.", actions: button("New key", () => issue(sources), "primary") }),
    h("section", { class: "card" }, keys),
  ];
}
