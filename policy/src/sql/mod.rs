//! What a SQL statement reads and changes, through CTEs and subqueries. What cannot be told is refused.

mod changes;
mod columns;
mod definitions;
mod rows;

use std::ops::ControlFlow;
use std::sync::Arc;

use sqlparser::ast::{
    Expr, FromTable, Ident, ObjectName, Query, Select, SetExpr, Statement, TableFactor, TableObject, Visit,
    Visitor,
};
use sqlparser::dialect::{PostgreSqlDialect, SQLiteDialect};
use sqlparser::parser::Parser;
use sqlparser::tokenizer::{Token, Tokenizer};
use stator_bundle::tables::{Dialect, Table, Tables};
use stator_bundle::text::clip;
use stator_bundle::{Bundle, Category};

#[doc(hidden)]
pub use changes::Changes;
pub use columns::is_blocked;

use crate::Unfit;

const MAX_BYTES: usize = 64 << 10;
/// Postgres reads no more of a name.
const NAME_BYTES: usize = 63;
/// A chain of operators is as deep as it is long, and is dropped recursively.
const STACK_PER_BYTE: usize = 1 << 10;
/// Built-in functions that only compute. Others can read tables or files by name, or change settings.
const FUNCTIONS: &str = include_str!("functions.txt");

/// What a statement does.
#[derive(Debug)]
pub struct Analysis {
    /// The method of each class of statement in it, and of each table that it touches.
    pub operations: Vec<String>,
    /// Whether it only reads.
    pub read_only: bool,
    /// Whether it changes the schema.
    pub defines: bool,
}

/// The schema of a SQL bundle.
pub fn tables(bundle: &Bundle) -> Arc<Option<Tables>> {
    bundle.derived(|bundle| serde_json::from_value(bundle.definition.clone()).ok())
}

fn denied(why: impl std::fmt::Display) -> Unfit {
    Unfit::Denied(format!("The statement {why}."))
}

/// The part of a name that Postgres reads.
fn significant(name: &str) -> &str {
    let end = (0..=NAME_BYTES.min(name.len())).rev().find(|end| name.is_char_boundary(*end));
    name.get(..end.unwrap_or(0)).unwrap_or(name)
}

/// The route of the method that stands for a class of statement.
fn class_route(class: Category) -> String {
    format!("SQL /{}", if class == Category::Read { "query" } else { class.name() })
}

fn table_route(table: &Table) -> String {
    format!("SELECT /{}", table.id())
}

struct Walker<'a> {
    bundle: &'a Bundle,
    schema: &'a Tables,
    classes: Vec<Category>,
    touched: Vec<&'a Table>,
    /// The tables that are changed, each with the class of the change.
    changed: Vec<(&'a Table, Category)>,
    /// For each query around this place: its CTEs, each with its body and whether it is in scope yet.
    scopes: Vec<Vec<(String, *const Query, bool)>>,
    /// The next relation is the name of a function.
    expects_function: bool,
}

impl<'a> Walker<'a> {
    /// As the database compares names.
    fn folded(&self, name: &Ident) -> String {
        match (self.schema.dialect, name.quote_style) {
            (Dialect::Postgres, Some(_)) => significant(&name.value).to_owned(),
            (Dialect::Postgres, None) => significant(&name.value).to_ascii_lowercase(),
            (Dialect::Sqlite, _) => name.value.to_ascii_lowercase(),
        }
    }

    fn parts(&self, name: &ObjectName) -> Vec<String> {
        name.0.iter().map(|part| part.as_ident().map(|name| self.folded(name)).unwrap_or_default()).collect()
    }

    fn function(&self, name: &ObjectName) -> ControlFlow<Unfit> {
        let name = self.parts(name).join(".");
        let name = name.strip_prefix("pg_catalog.").unwrap_or(&name);
        if FUNCTIONS
            .split_whitespace()
            .chain(self.bundle.manifest.sql.functions.iter().map(String::as_str))
            .any(|known| known == name)
        {
            return ControlFlow::Continue(());
        }
        ControlFlow::Break(denied(format_args!(
            "calls `{}`, which is not among the manifest's `sql.functions`",
            clip(name, 80)
        )))
    }

    fn table(&self, parts: &[String]) -> Option<&'a Table> {
        let same = if self.schema.dialect == Dialect::Postgres { str::eq } else { str::eq_ignore_ascii_case };
        let default = if self.schema.dialect == Dialect::Postgres { "public" } else { "main" };
        let (schema, name) = match parts {
            [name] => ("", name),
            // The first of three parts can only be the database's own name.
            [schema, name] | [_, schema, name] => {
                (if schema == default { "" } else { schema.as_str() }, name)
            }
            _ => return None,
        };
        self.schema.tables.iter().find(|table| table.schema == schema && same(&table.name, name))
    }

    fn no_table(&self, name: &ObjectName) -> Unfit {
        let advice = self.advice(&self.parts(name));
        Unfit::Invalid(format!("There is no table {}. {advice}", clip(&name.to_string(), 80)))
    }

    /// Notes the table whose rows a statement changes. The database never takes a CTE for it.
    fn target(&mut self, name: Option<&ObjectName>, classes: &[Category]) -> ControlFlow<Unfit> {
        let Some(name) = name else {
            return ControlFlow::Break(denied("changes something that is not a table"));
        };
        let Some(table) = self.table(&self.parts(name)) else {
            return ControlFlow::Break(self.no_table(name));
        };
        self.touched.push(table);
        self.changed.extend(classes.iter().map(|class| (table, *class)));
        ControlFlow::Continue(())
    }

    /// What to write in place of a name that is no table.
    fn advice(&self, parts: &[String]) -> String {
        // Cedar's answer depends on the caller, who is not known here and may not learn of a table.
        if self.bundle.manifest.policy.cedar.is_some() {
            return "search_sdk finds tables, and gives the schema of those that need one.".into();
        }
        let is_open = |table: &Table| {
            let method = self.bundle.operation(&table_route(table));
            method.is_some_and(|method| !method.hidden && method.category == Category::Read)
        };
        let is_namesake =
            |table: &Table| parts.last().is_some_and(|name| table.name.eq_ignore_ascii_case(name));
        let namesakes = self.schema.tables.iter().filter(|table| is_namesake(table) && is_open(table));
        let names: Vec<String> = namesakes.take(5).map(as_written).collect();
        if names.is_empty() {
            "search_sdk finds tables.".into()
        } else {
            format!("Did you mean {}?", names.join(" or "))
        }
    }
}

/// A table's full name, with the quotes that a statement needs.
fn as_written(table: &Table) -> String {
    let quoted = |name: &String| {
        let is_plain = name.chars().all(|c| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '_');
        if is_plain { name.clone() } else { format!("\"{}\"", name.replace('"', "\"\"")) }
    };
    let parts = [&table.schema, &table.name].into_iter().filter(|part| !part.is_empty());
    parts.map(quoted).collect::<Vec<_>>().join(".")
}

fn table_name(factor: &TableFactor) -> Option<&ObjectName> {
    match factor {
        TableFactor::Table { name, args: None, .. } => Some(name),
        _ => None,
    }
}

/// What a statement names as the tables whose rows it changes.
fn targets(statement: &Statement) -> Vec<Option<&ObjectName>> {
    match statement {
        Statement::Insert(insert) => match &insert.table {
            TableObject::TableName(name) => vec![Some(name)],
            _ => vec![None],
        },
        Statement::Update(update) => vec![table_name(&update.table.relation)],
        Statement::Merge(merge) => vec![table_name(&merge.table)],
        Statement::Delete(delete) => {
            let (FromTable::WithFromKeyword(from) | FromTable::WithoutKeyword(from)) = &delete.from;
            from.iter().map(|table| table_name(&table.relation)).collect()
        }
        _ => Vec::new(),
    }
}

/// Whether a statement is a query, and not a change that has CTEs or a query inside it.
fn is_query(statement: &Statement) -> bool {
    let Statement::Query(query) = statement else { return false };
    !matches!(*query.body, SetExpr::Insert(_) | SetExpr::Update(_) | SetExpr::Delete(_) | SetExpr::Merge(_))
}

fn has_table_shorthand(body: &SetExpr) -> bool {
    match body {
        SetExpr::SetOperation { left, right, .. } => has_table_shorthand(left) || has_table_shorthand(right),
        other => matches!(other, SetExpr::Table(_)),
    }
}

impl Visitor for Walker<'_> {
    type Break = Unfit;

    fn pre_visit_statement(&mut self, statement: &Statement) -> ControlFlow<Unfit> {
        use Statement::{
            AlterTable, CreateIndex, CreateTable, CreateView, Delete, Drop, Insert, Merge, Truncate, Update,
        };
        let classes: &[Category] = match statement {
            Statement::Query(_) => &[Category::Read],
            Insert(_) | Update(_) => &[Category::Write],
            Delete(_) => &[Category::Delete],
            Merge(_) => &[Category::Write, Category::Delete],
            // TRUNCATE can cascade to tables that it does not name.
            Truncate(_) | CreateTable(_) | CreateIndex(_) | CreateView(_) | AlterTable(_) | Drop { .. } => {
                &[Category::Admin]
            }
            _ => return ControlFlow::Break(denied("is of a kind that cannot be analysed")),
        };
        self.classes.extend_from_slice(classes);
        targets(statement).into_iter().try_for_each(|name| self.target(name, classes))
    }

    fn pre_visit_query(&mut self, query: &Query) -> ControlFlow<Unfit> {
        let ctes = query.with.iter().flat_map(|with| with.cte_tables.iter().map(|cte| (cte, with.recursive)));
        self.scopes.push(
            ctes.map(|(cte, recursive)| (self.folded(&cte.alias.name), &raw const *cte.query, recursive))
                .collect(),
        );
        if has_table_shorthand(&query.body) {
            ControlFlow::Break(denied("uses TABLE; write SELECT instead"))
        } else {
            ControlFlow::Continue(())
        }
    }

    fn post_visit_query(&mut self, query: &Query) -> ControlFlow<Unfit> {
        self.scopes.pop();
        self.scopes
            .iter_mut()
            .flatten()
            .for_each(|(_, body, visible)| *visible |= std::ptr::eq(*body, query));
        ControlFlow::Continue(())
    }

    fn pre_visit_select(&mut self, select: &Select) -> ControlFlow<Unfit> {
        self.classes.extend(select.into.as_ref().map(|_| Category::Admin));
        ControlFlow::Continue(())
    }

    fn pre_visit_table_factor(&mut self, factor: &TableFactor) -> ControlFlow<Unfit> {
        match factor {
            TableFactor::Table { args, .. } => self.expects_function = args.is_some(),
            TableFactor::Function { name, .. } => return self.function(name),
            TableFactor::Derived { .. } | TableFactor::NestedJoin { .. } | TableFactor::UNNEST { .. } => {}
            _ => return ControlFlow::Break(denied("reads from something that cannot be analysed")),
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_relation(&mut self, name: &ObjectName) -> ControlFlow<Unfit> {
        if std::mem::take(&mut self.expects_function) {
            return self.function(name);
        }
        let parts = self.parts(name);
        // A name that is both counts as the table, which can only refuse more.
        let is_cte = || {
            self.scopes
                .iter()
                .flatten()
                .any(|(cte, _, visible)| *visible && parts == std::slice::from_ref(cte))
                && !parts[0].starts_with("pg_")
        };
        match self.table(&parts) {
            Some(table) => self.touched.push(table),
            None if is_cte() || self.classes.contains(&Category::Admin) => {}
            None => return ControlFlow::Break(self.no_table(name)),
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_expr(&mut self, expression: &Expr) -> ControlFlow<Unfit> {
        if let Expr::Function(function) = expression {
            self.function(&function.name)
        } else {
            ControlFlow::Continue(())
        }
    }
}

/// Parses `text`, which must be one statement, and holds it against the bundle's schema and policy.
pub fn analyse(bundle: &Bundle, text: &str) -> Result<Analysis, Unfit> {
    let (mut analysis, _) = analyse_changes(bundle, text)?;
    // It is the language's own method, which callers list themselves.
    let query = bundle.operation(&class_route(Category::Read));
    analysis.operations.retain(|name| query.is_none_or(|query| query.name != *name));
    Ok(analysis)
}

/// [`analyse`] for a call: a query counts as `sql.query`, and its changes must be judged too.
#[doc(hidden)]
pub fn analyse_changes<'a>(bundle: &'a Bundle, text: &str) -> Result<(Analysis, Changes<'a>), Unfit> {
    let schema = tables(bundle);
    let schema = schema
        .as_ref()
        .as_ref()
        .ok_or_else(|| denied("cannot be checked, since this source's schema cannot be read"))?;
    if text.len() > MAX_BYTES || text.contains('\0') {
        return Err(Unfit::Invalid(format!(
            "A statement is text of at most {MAX_BYTES} bytes. Put values in `params`."
        )));
    }
    let dialect: &dyn sqlparser::dialect::Dialect =
        if schema.dialect == Dialect::Postgres { &PostgreSqlDialect {} } else { &SQLiteDialect {} };
    let unreadable = |error: &dyn std::fmt::Display| {
        Unfit::Invalid(format!("The statement cannot be parsed: {}.", clip(&error.to_string(), 300)))
    };
    let placed =
        Tokenizer::new(dialect, text).tokenize_with_location().map_err(|error| unreadable(&error))?;
    let placed = placed.into_iter().filter(|placed| !matches!(placed.token, Token::Whitespace(_)));
    let (tokens, places): (Vec<_>, Vec<_>) = placed.map(|placed| (placed.token, placed.span.start)).unzip();
    // The parser takes the Unicode-escaped name U&"…" for two things, and Postgres for one.
    if tokens.windows(3).any(|run| matches!(run, [Token::Word(u), Token::Ampersand, Token::Word(name)] if u.value.eq_ignore_ascii_case("u") && name.quote_style.is_some())) {
        return Err(denied("has an escaped name, which cannot be analysed"));
    }
    let stack = (1 << 20) + text.len() * STACK_PER_BYTE;
    stacker::maybe_grow(stack, stack, || {
        let statements = Parser::parse_sql(dialect, text).map_err(|error| unreadable(&error))?;
        let ([statement], false) =
            (statements.as_slice(), tokens.iter().rev().skip(1).any(|token| *token == Token::SemiColon))
        else {
            return Err(Unfit::Invalid("Send one statement at a time.".into()));
        };
        let mut walker = Walker {
            bundle,
            schema,
            classes: Vec::new(),
            touched: Vec::new(),
            changed: Vec::new(),
            scopes: Vec::new(),
            expects_function: false,
        };
        if let ControlFlow::Break(unfit) = statement.visit(&mut walker) {
            return Err(unfit);
        }
        definitions::count_tables(&mut walker, statement, &tokens);
        let Walker { classes, touched, changed, .. } = walker;
        let defines = classes.contains(&Category::Admin);
        if defines
            && (!bundle.manifest.policy.blocked_fields.is_empty()
                || bundle.operations.iter().any(|table| table.method == "SELECT" && table.hidden))
        {
            return Err(denied(
                "changes the schema, which could get round this source's blocked tables and columns",
            ));
        }
        columns::check(bundle, &touched, statement, &tokens, &places)?;
        let mut changes = Changes::new(bundle, &changed);
        let mut counted: Vec<Category> =
            classes.iter().copied().filter(|class| *class != Category::Read || is_query(statement)).collect();
        if definitions::discards_rows(statement) {
            counted.extend(changes.count_as_delete());
        }
        let routes = counted.into_iter().map(class_route).chain(touched.iter().copied().map(table_route));
        let mut operations: Vec<String> = routes
            .map(|route| bundle.operation(&route).map_or(route, |operation| operation.name.clone()))
            .collect();
        operations.sort();
        operations.dedup();
        let read_only = classes.iter().all(|class| *class == Category::Read);
        Ok((Analysis { operations, read_only, defines }, changes))
    })
}
