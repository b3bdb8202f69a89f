// The secrets of one environment. Values go in and never come back.

import { path, request } from "../api.js";
import { ask } from "../ui/dialog.js";
import { h } from "../ui/dom.js";
import { button, field, input } from "../ui/form.js";
import { card, code, empty, time } from "../ui/parts.js";
import { pagedTable } from "../ui/table.js";
import { sourceFrame } from "./source-frame.js";

/** @param {string} slug @param {string} environment @param {string} [existing] */
function store(slug, environment, existing) {
  const name = input({ required: true, maxlength: 128, value: existing });
  const value = input({ required: true, type: "password" });
  ask({
    title: existing ? `Replace ${existing} in ${environment}` : `New secret in ${environment}`,
    content: [
      !existing && field("Name", name, "As the manifest's auth.secret gives it. A secret of the same name is replaced."),
      field("Value", value, "Sealed at rest, and never shown again."),
    ],
    confirm: "Save",
    async action() {
      await request("PUT", path`/sources/${slug}/secrets/${name.value}`, { query: { environment }, body: { value: value.value } });
      return `Saved ${name.value}.`;
    },
  });
}

/** @param {string} slug @param {string} environment @param {string} name */
function remove(slug, environment, name) {
  ask({
    title: `Delete ${name}?`,
    content: h("p", {}, `Calls in ${environment} that need it will fail. This cannot be undone.`),
    confirm: "Delete",
    danger: true,
    async action() {
      await request("DELETE", path`/sources/${slug}/secrets/${name}`, { query: { environment } });
      return `Deleted ${name}.`;
    },
  });
}

/** @type {import("../routes.js").Page} */
export async function secretsPage(visit) {
  const { slug, environment, frame } = await sourceFrame(visit);
  /** @type {import("../ui/table.js").Column<import("../types.js").Secret>[]} */
  const columns = [
    { title: "Name", cell: ({ name }) => code(name), kind: "wide" },
    { title: "Updated", cell: ({ updatedAt, updatedBy }) => [time(updatedAt), ` by ${updatedBy}`] },
    {
      title: "",
      kind: "end",
      cell: ({ name }) => [
        button("Replace", () => store(slug, environment, name), "small"),
        button("Delete", () => remove(slug, environment, name), "small danger"),
      ],
    },
  ];
  const none = empty(`No secrets in ${environment}. Stator adds them to calls, so scripts never see them.`);
  const secrets = await pagedTable(path`/sources/${slug}/secrets`, { environment }, columns, none);
  return [frame, card("Secrets", secrets, button("New secret", () => store(slug, environment), "primary"))];
}
