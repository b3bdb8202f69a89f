// Fills Postgres with the records of past runs, by copying real ones.

import { psql } from "./services.mjs";

/** Inside both the default retention and the period that an impact looks at. */
export const SPAN_MS = 28 * 86_400_000;

/**
 * Spreads copies evenly over the span before the real runs, and counts them as the control plane would.
 * @param {import("./bench.mjs").Bench} bench
 * @param {string} database
 * @param {number} total
 * @param {[runId: string, every: number][]} models A copy is of the first whose `every` divides its number.
 */
export async function addHistory(bench, database, total, models) {
  const model = `CASE ${models.map(([id, every]) => `WHEN n % ${every} = 0 THEN '${id}'`).join(" ")} END`;
  // In parts, so that no statement nears the time limit of a command.
  for (let first = 1; first <= total; first += 50_000) {
    await psql(bench, database, `
      INSERT INTO audit (id, org_id, kind, source, environment, caller_id, status, at, record)
      SELECT copy.id, org_id, kind, source, environment, caller_id, status, copy.at, replace(record, model.id, copy.id)
      FROM generate_series(${first}, ${Math.min(first + 49_999, total)}) n
      JOIN audit model ON model.id = ${model},
      LATERAL (SELECT model.at - ${SPAN_MS} + (n - 1) * ${SPAN_MS}::bigint / ${total} AS at) moment,
      LATERAL (SELECT moment.at, 'run_' || lpad(to_hex(moment.at), 12, '0') || lpad(to_hex(n), 20, '0') AS id) copy`);
  }
  await psql(bench, database, `
    INSERT INTO run_counts (org_id, at, source, environment, error, latency, runs, frustrated)
    SELECT org_id, at / 300000 * 300000, source, environment, CASE status WHEN 'failed' THEN 'RUNTIME_ERROR' ELSE '' END,
      abs(hashtext(id) % 12), count(*), 0
    FROM audit WHERE kind = 'run' GROUP BY 1, 2, 3, 4, 5, 6 ON CONFLICT DO NOTHING;
    INSERT INTO call_counts (source_id, environment, day, operation, caller_id, caller_name, calls, last_run_id)
    SELECT source_id, environment, day - back * 86400000::bigint, operation, caller_id, caller_name, calls, last_run_id
    FROM call_counts, generate_series(1, ${SPAN_MS / 86_400_000}) back ON CONFLICT DO NOTHING`);
  await psql(bench, database, "VACUUM ANALYZE");
}
