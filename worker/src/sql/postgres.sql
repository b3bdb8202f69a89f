SELECT json_build_object(
    'schema', CASE WHEN n.nspname = 'public' THEN '' ELSE n.nspname END,
    'name', c.relname,
    'description', obj_description(c.oid, 'pg_class'),
    'columns', json_agg(json_build_object(
        'name', a.attname,
        'type', CASE WHEN t.typtype = 'd' THEN format_type(t.typbasetype, t.typtypmod) ELSE format_type(a.atttypid, a.atttypmod) END,
        'nullable', NOT a.attnotnull,
        'description', col_description(c.oid, a.attnum)
    ) ORDER BY a.attnum)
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
