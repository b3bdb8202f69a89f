//! Blocked columns. A statement that touches a table with such a column may neither mention the column
//! nor take that table's rows whole.

use sqlparser::ast::Statement;
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Location, Token};
use stator_bundle::Bundle;
use stator_bundle::tables::{Dialect, Table};

use super::rows::Names;
use super::{NAME_BYTES, denied};
use crate::Unfit;

/// Whether the bundle's policy blocks that column.
pub fn is_blocked(bundle: &Bundle, table: &Table, column: &str) -> bool {
    bundle.manifest.policy.blocked_fields.iter().any(|entry| {
        let (owner, name) = entry.rsplit_once('.').unwrap_or(("", entry));
        name.eq_ignore_ascii_case(column)
            && (owner.is_empty() || stator_bundle::is_type_of(owner, &table.id()))
    })
}

/// Whether the token at `at` is a `*` that is neither a product nor in `count(*)`.
fn is_wildcard(tokens: &[Token], at: usize) -> bool {
    if tokens[at] != Token::Mul {
        return false;
    }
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
}

/// Words that begin a clause in other dialects. After a table, the parser takes them for that, and the
/// database for an alias.
const FOREIGN_CLAUSES: &str = "anti asof cluster connect distribute explain format global match_condition \
    match_recognize minus open output partition pivot prewhere qualify sample semi settings sort start top \
    unpivot view";

/// Whether a guarded table or a join may have an alias that the parser did not see.
fn has_unseen_alias(tokens: &[Token], guarded: &[&Table]) -> bool {
    let may_be_guarded = |token: &Token| match token {
        Token::Word(word) => guarded.iter().any(|table| is_name_of(&table.name, &word.value)),
        Token::SingleQuotedString(name) => guarded.iter().any(|table| is_name_of(&table.name, name)),
        _ => matches!(token, Token::RParen | Token::Mul),
    };
    tokens.windows(2).any(|pair| match pair {
        [before, Token::Word(word)] if word.quote_style.is_none() => {
            FOREIGN_CLAUSES.split_whitespace().any(|clause| clause.eq_ignore_ascii_case(&word.value))
                && may_be_guarded(before)
        }
        _ => false,
    })
}

fn is_name_of(column: &str, word: &str) -> bool {
    column.eq_ignore_ascii_case(word)
        || (column.len() == NAME_BYTES && word.to_lowercase().starts_with(&column.to_lowercase()))
}

/// `places` has the start of each of `tokens`.
pub(super) fn check(
    bundle: &Bundle,
    touched: &[&Table],
    statement: &Statement,
    tokens: &[Token],
    places: &[Location],
) -> Result<(), Unfit> {
    let mut guarded: Vec<&Table> = Vec::new();
    let mut blocked: Vec<&str> = Vec::new();
    for &table in touched {
        if guarded.iter().any(|known| std::ptr::eq(*known, table)) {
            continue;
        }
        let columns = table.columns.iter().map(|column| column.name.as_str());
        let own: Vec<&str> = columns.filter(|column| is_blocked(bundle, table, column)).collect();
        if !own.is_empty() {
            guarded.push(table);
            blocked.extend(own);
        }
    }
    if blocked.is_empty() {
        return Ok(());
    }
    let refusal = |what: &str| {
        denied(format_args!(
            "{what}, and touches a table with a blocked column; name only the columns that search_sdk shows"
        ))
    };
    let names = Names::of(statement, touched, &guarded).map_err(refusal)?;
    let takes_strings =
        super::tables(bundle).as_ref().as_ref().is_none_or(|schema| schema.dialect == Dialect::Sqlite);
    for (at, token) in tokens.iter().enumerate() {
        let word = match token {
            Token::Word(word) if word.keyword == Keyword::NATURAL => {
                return Err(refusal("has a NATURAL JOIN"));
            }
            Token::Word(word) => &word.value,
            Token::DoubleQuotedString(word) => word,
            // SQLite takes a string for a name where only a name can be.
            Token::SingleQuotedString(word) if takes_strings => word,
            _ => continue,
        };
        let is_of_open_relation = || matches!(&tokens[..at], [.., Token::Word(owner), Token::Period] if names.is_open(&owner.value));
        if blocked.iter().any(|column| is_name_of(column, word)) && !is_of_open_relation() {
            return Err(refusal("names a blocked column"));
        }
    }
    if has_unseen_alias(tokens, &guarded) {
        return Err(refusal("has a keyword for an alias, without AS"));
    }
    // Stars are found among the tokens, so that one in a place that is not understood is refused.
    let open_stars = names.open_stars();
    let mut stars = places.iter().enumerate().filter(|(at, _)| is_wildcard(tokens, *at));
    if stars.any(|(_, place)| !open_stars.contains(place)) || names.takes_row() {
        return Err(refusal("takes whole rows"));
    }
    Ok(())
}
