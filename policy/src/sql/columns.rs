//! Blocked columns. Names are not resolved: a statement that touches a table with such a column may
//! neither mention the column nor take that table's rows whole.

use std::ops::ControlFlow;

use sqlparser::ast::{Expr, Ident, Statement, TableFactor, Visit, Visitor};
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::Token;
use stator_bundle::Bundle;
use stator_bundle::tables::{Dialect, Table};
use stator_bundle::text::squash;

use super::denied;
use crate::Unfit;

/// Whether the bundle's policy blocks that column.
pub fn is_blocked(bundle: &Bundle, table: &Table, column: &str) -> bool {
    bundle.manifest.policy.blocked_fields.iter().any(|entry| {
        let (owner, name) = entry.rsplit_once('.').unwrap_or(("", entry));
        name.eq_ignore_ascii_case(column) && (owner.is_empty() || squash(owner) == squash(&table.id()))
    })
}

/// What a statement calls its relations, and the names that it uses as values.
#[derive(Default)]
struct Names {
    relations: Vec<String>,
    values: Vec<Vec<String>>,
}

fn lower(name: &Ident) -> String {
    name.value.to_lowercase()
}

impl Visitor for Names {
    type Break = &'static str;

    fn pre_visit_statement(&mut self, statement: &Statement) -> ControlFlow<&'static str> {
        match statement {
            Statement::Insert(insert) if insert.columns.is_empty() => {
                ControlFlow::Break("inserts without naming its columns")
            }
            Statement::Insert(insert) if insert.table_alias.is_some() => {
                ControlFlow::Break("gives the table of an INSERT another name")
            }
            Statement::Merge(_) => ControlFlow::Break("is a MERGE"),
            _ => ControlFlow::Continue(()),
        }
    }

    fn pre_visit_table_factor(&mut self, factor: &TableFactor) -> ControlFlow<&'static str> {
        if let TableFactor::Table { alias: Some(alias), args: None, .. }
        | TableFactor::NestedJoin { alias: Some(alias), .. } = factor
        {
            if !alias.columns.is_empty() {
                return ControlFlow::Break("renames columns by position");
            }
            self.relations.push(lower(&alias.name));
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_expr(&mut self, expression: &Expr) -> ControlFlow<&'static str> {
        match expression {
            Expr::Identifier(name) => self.values.push(vec![lower(name)]),
            Expr::CompoundIdentifier(names) => self.values.push(names.iter().map(lower).collect()),
            _ => {}
        }
        ControlFlow::Continue(())
    }
}

/// A `*` that is neither a product nor in `count(*)`.
fn has_wildcard(tokens: &[Token]) -> bool {
    tokens.iter().enumerate().filter(|(_, token)| **token == Token::Mul).any(|(at, _)| {
        match (&tokens[..at], tokens.get(at + 1)) {
            ([.., Token::Word(function), Token::LParen], Some(Token::RParen)) => {
                function.keyword != Keyword::COUNT
            }
            ([.., Token::Period | Token::Comma], _)
            | (_, None | Some(Token::Comma | Token::RParen | Token::SemiColon)) => true,
            (_, Some(Token::Word(next))) => {
                matches!(next.keyword, Keyword::FROM | Keyword::INTO | Keyword::ORDER | Keyword::LIMIT)
            }
            _ => false,
        }
    })
}

pub(super) fn check(
    bundle: &Bundle,
    touched: &[&Table],
    statement: &Statement,
    tokens: &[Token],
) -> Result<(), Unfit> {
    let columns = || {
        touched
            .iter()
            .flat_map(|table| table.columns.iter().map(move |column| (*table, column.name.as_str())))
    };
    let blocked: Vec<&str> = columns()
        .filter(|(table, column)| is_blocked(bundle, table, column))
        .map(|(_, column)| column)
        .collect();
    if blocked.is_empty() {
        return Ok(());
    }
    let refuse = |what: &str| {
        Err(denied(format_args!(
            "{what}, and touches a table with a blocked column; name only the columns that search_sdk shows"
        )))
    };
    let takes_strings =
        super::tables(bundle).as_ref().as_ref().is_none_or(|schema| schema.dialect == Dialect::Sqlite);
    for token in tokens.iter().filter(|token| takes_strings || !matches!(token, Token::SingleQuotedString(_)))
    {
        match token {
            Token::Word(word) if word.keyword == Keyword::NATURAL => return refuse("has a NATURAL JOIN"),
            // SQLite takes a string for a name where only a name can be.
            Token::Word(sqlparser::tokenizer::Word { value, .. })
            | Token::SingleQuotedString(value)
            | Token::DoubleQuotedString(value)
                if blocked.iter().any(|column| {
                    column.eq_ignore_ascii_case(value)
                        || (column.len() == 63 && value.to_lowercase().starts_with(&column.to_lowercase()))
                }) =>
            {
                return refuse("names a blocked column");
            }
            _ => {}
        }
    }
    let mut names = Names {
        relations: touched
            .iter()
            .map(|table| table.name.to_lowercase())
            .chain(["excluded", "old", "new"].map(Into::into))
            .collect(),
        ..Names::default()
    };
    if let ControlFlow::Break(what) = statement.visit(&mut names) {
        return refuse(what);
    }
    let is_column = |name: &str| columns().any(|(_, column)| column.eq_ignore_ascii_case(name));
    // A column wins over its own table of that name, though not over another table or an alias.
    let is_own_column = |name: &String| {
        let owners = touched
            .iter()
            .filter(|table| table.name == *name && table.columns.iter().any(|column| column.name == *name));
        owners.count() == names.relations.iter().filter(|relation| *relation == name).count()
    };
    // In Postgres, `people` is the whole row, and `people.to_json` is a function of it.
    let takes_row = |path: &Vec<String>| match path.as_slice() {
        [.., owner, name] if names.relations.contains(owner) => {
            !is_column(name)
                || super::FUNCTIONS.split_whitespace().any(|known| known == name && known.contains("json"))
        }
        [.., name] => (names.relations.contains(name) && !is_own_column(name)) || name.len() > 63,
        [] => false,
    };
    if has_wildcard(tokens) || names.values.iter().any(takes_row) {
        refuse("takes whole rows")
    } else {
        Ok(())
    }
}
