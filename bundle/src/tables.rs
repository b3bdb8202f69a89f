//! A database's schema: what is uploaded for a SQL source, and what its bundle keeps.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use crate::text::one_line;
use crate::{Bundle, Operation, Visible, is_default, kinds};

/// The namespace with one method for each table.
pub const NAMESPACE: &str = "tables";

/// Which SQL is spoken.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
#[allow(missing_docs)]
pub enum Dialect {
    Postgres,
    Sqlite,
}

/// The tables and views that a database user can see.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[allow(missing_docs)]
pub struct Tables {
    pub dialect: Dialect,
    pub tables: Vec<Table>,
}

/// A table or a view.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
#[allow(missing_docs)]
pub struct Table {
    /// Empty for the default one.
    pub schema: String,
    pub name: String,
    pub description: Option<String>,
    pub columns: Vec<Column>,
    #[serde(rename = "foreignKeys", skip_serializing_if = "is_default")]
    pub foreign_keys: Vec<ForeignKey>,
}

/// Columns whose values are those of a row of some table.
#[derive(Clone, Debug, Default, Deserialize, PartialEq, Serialize)]
#[serde(default)]
#[non_exhaustive]
pub struct ForeignKey {
    /// The columns that refer.
    pub columns: Vec<String>,
    /// The other table's schema. Empty for the default one.
    #[serde(skip_serializing_if = "is_default")]
    pub schema: String,
    /// The other table's name.
    pub table: String,
    /// Its columns, in the same order.
    pub references: Vec<String>,
}

/// One column.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
#[allow(missing_docs)]
pub struct Column {
    pub name: String,
    /// As the database spells it.
    #[serde(rename = "type")]
    pub kind: String,
    pub nullable: bool,
    pub description: Option<String>,
    /// The labels of an enum, or of an array's enum.
    #[serde(skip_serializing_if = "is_default")]
    pub values: Vec<String>,
}

impl Table {
    /// Its name, after its schema's if it has one. This is its operation's id.
    pub fn id(&self) -> String {
        qualified(&self.schema, &self.name)
    }
}

fn qualified(schema: &str, name: &str) -> String {
    if schema.is_empty() { name.to_owned() } else { format!("{schema}.{name}") }
}

/// Whether `operation` is the method of a table.
pub(crate) fn is_table(bundle: &Bundle, operation: &Operation) -> bool {
    bundle.kind == kinds::SQL && operation.method == "SELECT"
}

/// By the id of the table that has them.
struct ForeignKeys(HashMap<String, Vec<ForeignKey>>);

impl ForeignKeys {
    fn of(bundle: &Bundle) -> Self {
        let tables = Tables::deserialize(&bundle.definition).into_iter().flat_map(|schema| schema.tables);
        Self(tables.map(|table| (table.id(), table.foreign_keys)).collect())
    }
}

/// A sentence with a table's foreign keys. It depends on the caller, so it is not among the stored
/// descriptions: a key is left out if it names a table or a column that the caller cannot read.
pub(crate) fn describe_foreign_keys(
    bundle: &Bundle,
    operation: &Operation,
    visible: Visible<'_>,
) -> Option<String> {
    if !is_table(bundle, operation) {
        return None;
    }
    let all = bundle.derived(ForeignKeys::of);
    let mut shown = Vec::new();
    for key in all.0.get(operation.operation_id.as_ref()?)? {
        let id = qualified(&key.schema, &key.table);
        let Some(other) = bundle.operation(&format!("SELECT /{id}")).filter(|other| visible(other)) else {
            continue;
        };
        if shows_columns(bundle, operation, &key.columns) && shows_columns(bundle, other, &key.references) {
            shown.push(format!("{} → {id}({})", key.columns.join(", "), key.references.join(", ")));
        }
    }
    (!shown.is_empty()).then(|| one_line(&format!("Foreign keys: {}.", shown.join("; ")), 600))
}

/// A blocked column is not in the type of a row.
fn shows_columns(bundle: &Bundle, table: &Operation, columns: &[String]) -> bool {
    let rows = bundle.types.shape(table.response_content().map(|content| &content.schema));
    let fields = bundle.types.shape(rows.items()).properties();
    !columns.is_empty() && columns.iter().all(|column| fields.contains_key(column.as_str()))
}
