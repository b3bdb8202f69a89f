SELECT json_object('name', t.name, 'columns', json((
    SELECT json_group_array(json_object(
        'name', c.name,
        'type', c.type,
        'nullable', json(iif(c."notnull" OR c.pk, 'false', 'true'))
    )) FROM pragma_table_xinfo(t.name) c
))) AS definition
FROM sqlite_schema t
WHERE t.type IN ('table', 'view') AND t.name NOT LIKE 'sqlite\_%' ESCAPE '\'
ORDER BY t.name
