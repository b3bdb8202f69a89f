//! Statements drawn at random, judged by Stator and by Postgres's own privileges.

use std::collections::BTreeSet;

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use sqlx::{AssertSqlSafe, Connection, Executor, PgConnection};

use super::sql::{adopt_database, query};
use crate::support::services::{execute, unique};
use crate::support::*;

const STATEMENTS: usize = 4000;
const BATCH: usize = 40;
/// `people.ssn` and `vault` are blocked. `staff.ssn` is not.
const TABLES: [(&str, &[&str]); 4] = [
    ("people", &["id", "name", "ssn"]),
    ("orders", &["id", "person", "total"]),
    ("staff", &["id", "name", "ssn"]),
    ("vault", &["secret"]),
];
/// Few enough that aliases meet each other, the tables and the columns.
const NAMES: [&str; 12] = ["a", "b", "c", "d", "e", "f", "g", "h", "people", "orders", "name", "\"People\""];

/// A name in a FROM clause, and its columns.
type Relation = (String, Vec<String>);

struct Writer {
    random: StdRng,
    ctes: Vec<Relation>,
}

impl Writer {
    fn chance(&mut self, share: f64) -> bool {
        self.random.random_bool(share)
    }

    fn name(&mut self) -> String {
        NAMES.choose(&mut self.random).unwrap().to_string()
    }

    fn spelt(&mut self, name: &str) -> String {
        match self.random.random_range(0..10) {
            _ if name.contains('"') => name.into(),
            0 => name.to_uppercase(),
            1 => format!("\"{name}\""),
            _ => name.into(),
        }
    }

    fn table(&mut self) -> Relation {
        let (name, columns) = TABLES[*[0, 0, 0, 0, 0, 0, 1, 1, 1, 2, 2, 3].choose(&mut self.random).unwrap()];
        (name.into(), columns.iter().map(ToString::to_string).collect())
    }

    fn factor(&mut self, depth: u32) -> (String, Relation) {
        let alias = self.name();
        let (text, (name, columns)) = match self.random.random_range(0..10) {
            0 if depth > 0 => {
                let (text, columns) = self.select(depth - 1, &[]);
                return (format!("({text}) {alias}"), (alias, columns));
            }
            1 if depth > 0 => {
                let ((left, (_, columns)), (right, _)) = (self.factor(0), self.factor(0));
                return (format!("({left} CROSS JOIN {right}) {alias}"), (alias, columns));
            }
            2..7 if !self.ctes.is_empty() => {
                let cte = self.ctes.choose(&mut self.random).unwrap().clone();
                (cte.0.clone(), cte)
            }
            _ => {
                let table = self.table();
                let schema = if self.chance(0.1) { "public." } else { "" };
                (format!("{schema}{}", self.spelt(&table.0)), table)
            }
        };
        match self.random.random_range(0..20) {
            0 => {
                let renamed: Vec<_> = (0..columns.len()).map(|at| format!("k{at}")).collect();
                (format!("{text} {alias} ({})", renamed.join(", ")), (alias, renamed))
            }
            1..8 => (text, (name, columns)),
            _ => (format!("{text} AS {alias}"), (alias, columns)),
        }
    }

    fn value(&mut self, depth: u32, scope: &[Relation]) -> String {
        let (owner, columns) = scope.choose(&mut self.random).unwrap();
        let mut column = columns.choose(&mut self.random).unwrap();
        if column == "ssn" && self.chance(0.6) {
            column = &columns[0];
        }
        let (owner, column) = (self.spelt(owner), self.spelt(column));
        match self.random.random_range(0..40) {
            0 => owner,
            1 => format!("to_jsonb({owner})"),
            2 => format!("{owner}.{}", ["to_jsonb", "concat", "num_nulls"].choose(&mut self.random).unwrap()),
            3 => format!("concat({owner}.*)"),
            4 => format!("({owner}).{column}"),
            5..8 if depth > 0 => format!("EXISTS ({})", self.select(depth - 1, scope).0),
            8..11 => format!("length({owner}.{column}::text) * 2"),
            11..17 => column,
            _ => format!("{owner}.{column}"),
        }
    }

    /// A query, and the names of its columns.
    fn select(&mut self, depth: u32, outer: &[Relation]) -> (String, Vec<String>) {
        let (mut from, first) = self.factor(depth);
        let mut own = vec![first];
        if self.chance(0.4) {
            let (text, other) = self.factor(depth);
            own.push(other);
            from += &match self.random.random_range(0..10) {
                0 => format!(" NATURAL JOIN {text}"),
                1 => format!(" JOIN {text} USING ({})", own[0].1.choose(&mut self.random).unwrap()),
                2 | 3 => format!(", {text}"),
                _ => format!(" LEFT JOIN {text} ON {} IS NOT NULL", self.value(0, &own)),
            };
        }
        let scope = [&own[..], outer].concat();
        let (first, second) = (self.name(), self.name());
        let mut rest = String::new();
        if self.chance(0.3) {
            rest += &format!(" WHERE {} IS NOT NULL", self.value(depth, &scope));
        }
        let value = self.value(depth, &scope);
        let (list, columns) = match self.random.random_range(0..10) {
            0 => ("*".into(), own[0].1.clone()),
            1 => (format!("{}.*", own[0].0), own[0].1.clone()),
            2 | 3 => {
                rest += &format!(" GROUP BY {first}");
                (format!("{value} AS {first}, count(*) AS {second}"), vec![first, second])
            }
            _ => (format!("{value} AS {first}"), vec![first]),
        };
        match self.random.random_range(0..10) {
            0..3 => rest += &format!(" ORDER BY {} DESC", columns.choose(&mut self.random).unwrap()),
            3 => rest += &format!(" ORDER BY {}", self.value(0, &scope)),
            4 => rest += &format!(" ORDER BY {}", self.name()),
            _ => {}
        }
        (format!("SELECT {list} FROM {from}{rest}"), columns)
    }

    /// It changes no row, so that each statement meets the same data.
    fn change(&mut self) -> String {
        let target = self.table();
        let (table, column) = (target.0.clone(), target.1.choose(&mut self.random).unwrap().clone());
        let (other, relation) = self.factor(1);
        let scope = [target, relation];
        let (test, returned) = (self.value(1, &scope), self.value(0, &scope[..1]));
        let returning = ["", "", " RETURNING *", &format!(" RETURNING {returned}")].map(String::from);
        let returning = returning.choose(&mut self.random).unwrap();
        let never = format!("WHERE false AND {test} IS NULL{returning}");
        match self.random.random_range(0..4) {
            0 => format!("INSERT INTO {table} ({column}) SELECT NULL FROM {other} WHERE false{returning}"),
            1 => format!("INSERT INTO {table} SELECT 1, NULL, NULL FROM {other} WHERE false{returning}"),
            2 => format!("UPDATE {table} SET {column} = NULL FROM {other} {never}"),
            _ => format!("DELETE FROM {table} USING {other} {never}"),
        }
    }

    fn statement(&mut self) -> String {
        self.ctes.clear();
        let mut with = String::new();
        if self.chance(0.35) {
            let name = if self.chance(0.05) { "vault".into() } else { self.name() };
            let (text, columns) = self.select(1, &[]);
            with = format!("WITH {name} AS ({text}) ");
            self.ctes.push((name, columns));
        }
        let body = if self.chance(0.2) { self.change() } else { self.select(2, &[]).0 };
        with + &body
    }
}

/// `SQL_SEED` draws other statements.
#[tokio::test]
async fn nothing_that_is_allowed_needs_a_blocked_table_or_column() {
    let platform = Platform::embedded(&[]).await;
    let url = adopt_database(&platform, json!({})).await;
    let role = unique("narrow");
    let grants = format!(
        "CREATE TABLE staff (id int, name text, ssn text); CREATE ROLE {role} LOGIN; GRANT ALL ON orders, staff TO {role};
        GRANT SELECT (id, name), INSERT (id, name), UPDATE (id, name), DELETE ON people TO {role}"
    );
    execute(&url, &grants).await;
    let manifest = json!({
        "clientName": "db",
        "auth": { "type": "connectionString", "secret": "URL" },
        "sql": { "allow": ["write", "delete"] },
        "policy": { "block": ["tables.vault"], "blockedFields": ["people.ssn"] },
    });
    // Stator's own role may read everything, so that only its analysis stands in the way.
    platform.adopt("db", "sql", manifest).await;
    let agent = platform.agent("db");
    for sql in [
        "SELECT p.name, count(o.id) AS people FROM people p JOIN orders o ON o.person = p.id GROUP BY 1 ORDER BY people",
        "WITH named AS (SELECT id, name FROM people) SELECT * FROM named n WHERE n.id = 1",
        "SELECT o.*, s.ssn FROM orders o JOIN people p ON p.id = o.person LEFT JOIN staff s ON s.id = p.id",
    ] {
        query(&agent, sql).await.value();
    }

    let seed = std::env::var("SQL_SEED").map_or(1, |seed| seed.parse().unwrap());
    let mut writer = Writer { random: StdRng::seed_from_u64(seed), ctes: Vec::new() };
    let drawn: BTreeSet<String> = (0..STATEMENTS).map(|_| writer.statement()).collect();
    let mut narrow = PgConnection::connect(&url.replace("stator@", &format!("{role}@"))).await.unwrap();
    let mut judged = Vec::new();
    for sql in drawn {
        match narrow.execute(AssertSqlSafe(sql.as_str())).await {
            Ok(_) => judged.push((sql, true)),
            Err(error) if error.as_database_error().unwrap().code().unwrap() == "42501" => {
                judged.push((sql, false))
            }
            // It is wrong for any role.
            Err(_) => {}
        }
    }

    let code = "const ends = [];
        for (const sql of input.all) ends.push(await db.sql.query({ sql }).then(() => '', error => `${error.code} ${error.message}`));
        return ends.map(end => end === '' || end.startsWith('API_ERROR') || end.includes('Two columns') ? 'sent' : end.slice(0, 70))";
    let (mut leaks, mut refused) = (Vec::new(), Vec::new());
    for batch in judged.chunks(BATCH) {
        let all: Vec<_> = batch.iter().map(|(sql, _)| sql).collect();
        let ends =
            agent.call("execute_script", json!({ "code": code, "input": { "all": all } })).await.value();
        assert_eq!(ends.as_array().unwrap().len(), batch.len());
        for ((sql, is_granted), end) in batch.iter().zip(ends.as_array().unwrap()) {
            match (is_granted, end == "sent") {
                (false, true) => leaks.push(sql),
                (true, false) => refused.push(format!("{end}: {sql}")),
                _ => {}
            }
        }
    }
    let granted = judged.iter().filter(|(_, is_granted)| *is_granted).count();
    let (barred, share) = (judged.len() - granted, 100.0 * refused.len() as f64 / granted as f64);
    println!(
        "Seed {seed}: Postgres bars {barred} and allows {granted}, of which Stator refuses {} ({share:.1}%).",
        refused.len()
    );
    assert!(leaks.is_empty(), "seed {seed}: {leaks:#?}");
    assert!(granted > STATEMENTS / 10 && barred > STATEMENTS / 10);
    assert!(share < 25.0, "seed {seed}: {refused:#?}");
}
