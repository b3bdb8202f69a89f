SELECT json_object('name', t.name, 'columns', json((
    SELECT json_group_array(json_object(
        'name', c.name,
        'type', c.type,
        'nullable', json(iif(c."notnull" OR c.pk, 'false', 'true'))
    )) FROM pragma_table_xinfo(t.name) c
)), 'foreignKeys', json((
    SELECT json_group_array(json_object('columns', json(own), 'table', parent, 'references', json(other)))
    FROM (
        SELECT p.name AS parent,
            json_group_array(k."from" ORDER BY k.seq) AS own,
            json_group_array(r.name ORDER BY k.seq) AS other
        FROM pragma_foreign_key_list(t.name) k
        JOIN sqlite_schema p ON p.type = 'table' AND p.name = k."table" COLLATE NOCASE
        -- A key that names no columns refers to the primary key.
        JOIN pragma_table_xinfo(p.name) r ON iif(k."to" IS NULL, r.pk = k.seq + 1, r.name = k."to" COLLATE NOCASE)
        GROUP BY k.id
        ORDER BY k.id DESC
    )
))) AS definition
FROM sqlite_schema t
WHERE t.type IN ('table', 'view') AND t.name NOT LIKE 'sqlite\_%' ESCAPE '\'
ORDER BY t.name
