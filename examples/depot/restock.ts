/** @intent Reorder everything that is below its minimum */
const bins = await depot.bins.list().all();
const stock = await Promise.all(bins.map((bin) => depot.bins.listItems({ binId: bin.id })));
const low = stock.flat().filter((item) => item.quantity < item.minimum);
for (const { sku, quantity, minimum } of low) {
  await depot.orders.create({ sku, quantity: minimum - quantity });
}
return { bins: bins.length, reordered: low.map((item) => item.sku) };
