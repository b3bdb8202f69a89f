// The scripts that are timed, each with the value it must give.

export const SLOW_MS = 20;

/** About 1 MB as JSON. */
export const ITEMS = Array.from({ length: 4000 }, (_, at) => ({
  id: String(at),
  state: at % 3 === 0 ? "retired" : "stocked",
  quantity: at % 41,
  supplier: { name: `supplier-${at % 50}`, preferred: at % 2 === 0 },
  labels: ["hardware", `aisle-${at % 12}`],
  note: `Item ${at} was counted at the last stocktake, and is kept on the lower shelf beside the loading door.`,
}));

export const TRIVIAL = { code: "return 1 + 1;", value: 2 };

/**
 * @param {number} calls
 * @param {string} call An expression that gives the item with `id`.
 */
export const chain = (calls, call = "await api.items.get({ id })") => ({
  code: `let sum = 0;
    for (let n = 1; n <= ${calls}; n++) {
      const id = String(n);
      sum += Number((${call}).id);
    }
    return sum;`,
  value: (calls * (calls + 1)) / 2,
});

export const BULK = {
  code: `const items = await api.items.list();
    return items.filter((item) => item.state === "stocked").reduce((sum, item) => sum + item.quantity, 0);`,
  value: ITEMS.filter((item) => item.state === "stocked").reduce((sum, item) => sum + item.quantity, 0),
};

export const READ = { code: `return await api.items.get({ id: "7" });`, value: { id: "7" } };
export const WRITE = { code: `return await api.items.update({ id: "7", quantity: 3 });`, value: { id: "7" } };
export const SLOW = { code: "return await api.items.slow();", value: true };
export const HELD = { code: "return await api.items.hold();", value: true };
