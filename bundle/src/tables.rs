//! A database's schema: what is uploaded for a SQL source, and what its bundle keeps.

use serde::{Deserialize, Serialize};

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
}

impl Table {
    /// Its name, after its schema's if it has one. This is its operation's id.
    pub fn id(&self) -> String {
        if self.schema.is_empty() { self.name.clone() } else { format!("{}.{}", self.schema, self.name) }
    }
}
