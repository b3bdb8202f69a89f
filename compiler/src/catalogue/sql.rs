//! A database's schema. Each table is a typed method, and `sql.query` takes one statement.

use serde_json::{Map, Value, json};
use stator_bundle::manifest::Manifest;
use stator_bundle::tables::{Column, Dialect, NAMESPACE, Table, Tables};
use stator_bundle::{Category, kinds};

use super::{Catalogue, Entry, reference};

/// As the connector gives values of that type.
fn of_type(name: &str, dialect: Dialect) -> Value {
    if let Some(item) = name.strip_suffix("[]") {
        return json!({ "type": "array", "items": of_type(item, dialect) });
    }
    match (name.split('(').next().unwrap_or(name).trim(), dialect) {
        ("smallint" | "integer" | "int" | "bigint", _) | ("boolean", Dialect::Sqlite) => {
            json!({ "type": "integer" })
        }
        ("real" | "double precision" | "double" | "float", _) | ("numeric" | "decimal", Dialect::Sqlite) => {
            json!({ "type": "number" })
        }
        ("boolean", _) => json!({ "type": "boolean" }),
        ("json" | "jsonb", Dialect::Postgres) | ("" | "any", _) => json!({}),
        ("bytea" | "blob", _) => json!({ "type": "string", "contentEncoding": "base64" }),
        _ => json!({ "type": "string" }),
    }
}

fn row(table: &Table, dialect: Dialect) -> Value {
    let field = |column: &Column| {
        let mut value = of_type(&column.kind.to_lowercase(), dialect);
        if !column.values.is_empty() {
            let labelled = if value["type"] == "array" { &mut value["items"] } else { &mut value };
            labelled["enum"] = json!(column.values);
        }
        value["nullable"] = column.nullable.into();
        value["description"] =
            format!("{}. {}", column.kind, column.description.as_deref().unwrap_or_default()).trim().into();
        (column.name.clone(), value)
    };
    json!({ "type": "object", "properties": table.columns.iter().map(field).collect::<Map<_, _>>() })
}

fn listing(table: &Table) -> Entry {
    let (row, count) = (reference(&table.id()), json!({ "type": "integer", "minimum": 0 }));
    let order = json!({ "type": "string", "description": "A column, perhaps followed by ` desc`." });
    Entry {
        namespace: NAMESPACE.into(),
        id: table.id(),
        verb: "SELECT".into(),
        category: Category::Read,
        summary: format!("List rows of the table {}", table.id()),
        description: format!(
            "{} For joins, totals and changes, use sql.query.",
            table.description.as_deref().unwrap_or_default()
        ),
        input: json!({ "type": "object", "properties": { "where": row, "orderBy": order, "limit": count, "offset": count } }),
        output: json!({ "type": "array", "items": row }),
        ..Entry::default()
    }
}

pub(super) fn read(tables: Tables, manifest: &Manifest) -> Catalogue {
    let title = if tables.dialect == Dialect::Postgres { "Postgres" } else { "SQLite" };
    let classes = [
        ("query", Category::Read, "Run one SQL statement: select, join, count, or whatever else is allowed"),
        ("write", Category::Write, "Insert or update rows with one SQL statement"),
        ("delete", Category::Delete, "Delete rows with one SQL statement"),
        ("admin", Category::Admin, "Create, alter or drop a table with one SQL statement"),
    ];
    let statements = classes.into_iter().map(|(id, category, summary)| Entry {
        namespace: "sql".into(),
        id: id.into(),
        verb: "SQL".into(),
        category,
        summary: summary.into(),
        description: format!("{title}. Put values in `params`, as $1, $2 and so on."),
        hidden: category != Category::Read && !manifest.sql.allow.contains(&category),
        input: json!({ "type": "object", "required": ["sql"], "properties": { "sql": { "type": "string", "example": "SELECT 1 AS one" }, "params": { "type": "array" } } }),
        output: json!({ "type": "object", "required": ["rows", "rowCount"], "properties": { "rows": { "type": "array", "items": { "type": "object" } }, "rowCount": { "type": "integer" } } }),
        ..Entry::default()
    });
    Catalogue {
        connector: kinds::SQL.into(),
        title: title.into(),
        types: tables.tables.iter().map(|table| (table.id(), row(table, tables.dialect))).collect(),
        operations: tables.tables.iter().map(listing).chain(statements).collect(),
        definition: json!(tables),
        ..Catalogue::default()
    }
}
