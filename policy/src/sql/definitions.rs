//! The tables of a statement that changes the schema. The parser's walk passes over most of them.

use sqlparser::ast::{Ident, ObjectName, ObjectType, SqliteOnConflict, Statement};
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::Token;
use stator_bundle::Category;

use super::Walker;

/// Whether the statement throws rows away without being a `DELETE`. SQLite's `REPLACE` drops each row in its way.
pub(super) fn discards_rows(statement: &Statement) -> bool {
    match statement {
        Statement::Truncate(_)
        | Statement::Drop { object_type: ObjectType::Table | ObjectType::Schema, .. } => true,
        Statement::Insert(insert) => insert.replace_into || insert.or == Some(SqliteOnConflict::Replace),
        Statement::Update(update) => update.or == Some(SqliteOnConflict::Replace),
        _ => false,
    }
}

/// What the statement creates, alters or drops, if it is of a kind that does.
fn subjects(statement: &Statement) -> Option<Vec<&ObjectName>> {
    Some(match statement {
        Statement::Drop { object_type: ObjectType::Schema, .. } => Vec::new(),
        Statement::Drop { names, .. } => names.iter().collect(),
        Statement::Truncate(truncate) => truncate.table_names.iter().map(|target| &target.name).collect(),
        Statement::AlterTable(alter) => vec![&alter.name],
        Statement::CreateIndex(index) => vec![&index.table_name],
        Statement::CreateView(view) => vec![&view.name],
        Statement::CreateTable(table) => {
            // A child's rows are its parents' rows too.
            let parents = table.inherits.iter().flatten().chain(&table.partition_of);
            parents.chain([&table.name]).collect()
        }
        _ => return None,
    })
}

fn keyword(token: &Token) -> Keyword {
    match token {
        Token::Word(word) => word.keyword,
        _ => Keyword::NoKeyword,
    }
}

/// The dotted name with which `tokens` begin.
fn leading_name(mut tokens: &[Token]) -> ObjectName {
    let mut parts: Vec<Ident> = Vec::new();
    while let [Token::Word(word), rest @ ..] = tokens {
        parts.push(Ident { quote_style: word.quote_style, ..Ident::new(&word.value) });
        let [Token::Period, rest @ ..] = rest else { break };
        tokens = rest;
    }
    parts.into()
}

/// Adds the statement's tables to those that `walker` has found.
pub(super) fn count_tables(walker: &mut Walker<'_>, statement: &Statement, tokens: &[Token]) {
    let Some(subjects) = subjects(statement) else { return };
    let named = |name: &ObjectName| walker.table(&walker.parts(name));
    let mut changed: Vec<_> = subjects.into_iter().filter_map(named).collect();
    let mut read = Vec::new();
    let mut cascades = false;
    // These clauses have many places in the tree, and one form in the text.
    for (at, pair) in tokens.windows(2).enumerate() {
        let next = || named(&leading_name(&tokens[at + 2..]));
        match (keyword(&pair[0]), keyword(&pair[1])) {
            (_, Keyword::REFERENCES | Keyword::LIKE) => read.extend(next()),
            (_, Keyword::INHERIT)
            | (Keyword::ATTACH | Keyword::DETACH, Keyword::PARTITION)
            | (Keyword::RENAME, Keyword::TO) => changed.extend(next()),
            // `ON DELETE CASCADE` does nothing yet.
            (Keyword::DELETE | Keyword::UPDATE, Keyword::CASCADE) => {}
            (_, Keyword::CASCADE) => cascades = true,
            _ => {}
        }
    }
    // The bundle does not know all that depends on a table.
    if cascades {
        changed = walker.schema.tables.iter().collect();
    }
    walker.touched.extend(read);
    for table in changed {
        walker.touched.push(table);
        walker.changed.push((table, Category::Admin));
        if discards_rows(statement) {
            walker.changed.push((table, Category::Delete));
        }
    }
}

#[cfg(test)]
mod tests {
    use sqlparser::dialect::PostgreSqlDialect;
    use sqlparser::tokenizer::Tokenizer;

    use super::*;

    #[test]
    fn a_name_ends_with_its_last_part() {
        for (text, name) in [("a.\"B\"(id)", "a.\"B\""), ("a,b", "a"), ("a.", "a"), ("(a)", "")] {
            let tokens = Tokenizer::new(&PostgreSqlDialect {}, text).tokenize().unwrap();
            assert_eq!(leading_name(&tokens).to_string(), name);
        }
    }

    #[test]
    fn replacing_rows_discards_them() {
        let discards = |text: &str| {
            let parsed = sqlparser::parser::Parser::parse_sql(&sqlparser::dialect::SQLiteDialect {}, text);
            discards_rows(&parsed.unwrap()[0])
        };
        for text in [
            "REPLACE INTO a VALUES (1)",
            "INSERT OR REPLACE INTO a VALUES (1)",
            "UPDATE OR REPLACE a SET b = 1",
        ] {
            assert!(discards(text), "{text}");
        }
        assert!(!discards("INSERT OR IGNORE INTO a VALUES (1)"));
    }
}
