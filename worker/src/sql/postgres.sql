SELECT json_build_object(
    'schema', CASE WHEN n.nspname = 'public' THEN '' ELSE n.nspname END,
    'name', c.relname,
    'description', obj_description(c.oid, 'pg_class'),
    'columns', json_agg(json_build_object(
        'name', a.attname,
        'type', CASE WHEN t.typtype = 'd' THEN format_type(t.typbasetype, t.typtypmod) ELSE format_type(a.atttypid, a.atttypmod) END,
        'nullable', NOT a.attnotnull,
        'description', col_description(c.oid, a.attnum),
        'values', (
            -- The enum may be under domains and an array.
            WITH RECURSIVE under (oid) AS (
                SELECT a.atttypid
                UNION
                SELECT CASE WHEN u.typtype = 'd' THEN u.typbasetype ELSE u.typelem END
                FROM pg_type u JOIN under USING (oid)
            )
            SELECT coalesce(json_agg(e.enumlabel ORDER BY e.enumsortorder), '[]')
            FROM pg_enum e JOIN under ON under.oid = e.enumtypid
        )
    ) ORDER BY a.attnum),
    'foreignKeys', (
        SELECT coalesce(json_agg(json_build_object(
            'columns', pairs.own,
            'schema', CASE WHEN fn.nspname = 'public' THEN '' ELSE fn.nspname END,
            'table', f.relname,
            'references', pairs.other
        ) ORDER BY k.conkey, k.conname), '[]')
        FROM pg_constraint k
        JOIN pg_class f ON f.oid = k.confrelid AND NOT f.relispartition
        JOIN pg_namespace fn ON fn.oid = f.relnamespace
        CROSS JOIN LATERAL (
            SELECT json_agg(own.attname ORDER BY pair.place) AS own,
                json_agg(other.attname ORDER BY pair.place) AS other,
                bool_and(has_column_privilege(k.conrelid, pair.own, 'SELECT, INSERT, UPDATE')
                    AND has_column_privilege(k.confrelid, pair.other, 'SELECT, INSERT, UPDATE')) AS granted
            FROM unnest(k.conkey, k.confkey) WITH ORDINALITY pair (own, other, place)
            JOIN pg_attribute own ON own.attrelid = k.conrelid AND own.attnum = pair.own
            JOIN pg_attribute other ON other.attrelid = k.confrelid AND other.attnum = pair.other
        ) pairs
        WHERE k.conrelid = c.oid AND k.contype = 'f' AND pairs.granted
    )
)::text AS definition
FROM pg_class c
JOIN pg_namespace n ON n.oid = c.relnamespace
JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped
JOIN pg_type t ON t.oid = a.atttypid
WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND NOT c.relispartition
    AND n.nspname <> 'information_schema' AND n.nspname !~ '^pg_'
    AND has_column_privilege(c.oid, a.attnum, 'SELECT, INSERT, UPDATE')
GROUP BY c.oid, n.nspname, c.relname
ORDER BY n.nspname, c.relname
