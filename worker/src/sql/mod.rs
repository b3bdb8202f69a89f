//! The connector for databases: one analysed statement at a time.

mod postgres;
mod postgres_url;
mod sqlite;
mod text_values;

use std::sync::Arc;

use async_trait::async_trait;
use secrecy::ExposeSecret;
use serde_json::{Map, Value, json};
use stator_bundle::Operation;
use stator_bundle::tables::{Dialect, Table};
use stator_bundle::text::{clip, quote};
use stator_policy::sql::{analyse_changes, is_blocked, tables};
use stator_proto::{CallOutcome, ErrorCode, Failure};

use crate::connector::{Connector, Exchange, Plan, Request, Response, Session, invalid, nonsense, unfit};
use crate::session::denied;

#[derive(Clone, Default)]
pub(crate) struct Sql(Arc<postgres::Connections>);

#[derive(Default)]
struct Statement {
    text: String,
    params: Vec<Value>,
    read_only: bool,
    defines: bool,
}

/// Rows as JSON, within the caps.
struct Rows {
    json: String,
    count: usize,
    affected: u64,
    most: (usize, usize),
}

impl Rows {
    fn new(session: &Session) -> Self {
        Self {
            json: String::new(),
            count: 0,
            affected: 0,
            most: (session.bundle.manifest.sql.max_rows, session.run.limits.response_bytes as usize),
        }
    }

    fn push<'a>(&mut self, cells: impl Iterator<Item = (&'a str, String)>) -> Result<(), Stop> {
        let mut fields: Vec<(&str, String)> = Vec::new();
        for (name, value) in cells {
            if fields.iter().any(|(other, _)| *other == name) {
                return Err(Stop::Refused(invalid(format!(
                    "Two columns are called `{}`. Give one another name with AS.",
                    clip(name, 80)
                ))));
            }
            fields.push((name, value));
        }
        let fields: Vec<_> = fields.iter().map(|(name, value)| format!("{}:{value}", quote(name))).collect();
        self.json += &format!("{}{{{}}}", if self.count == 0 { "" } else { "," }, fields.join(","));
        self.count += 1;
        if self.count > self.most.0 || self.json.len() > self.most.1 {
            let message = format!(
                "The result has more than {} rows or {} bytes. Add LIMIT, or total in SQL.",
                self.most.0, self.most.1
            );
            return Err(Stop::Refused(ErrorCode::LimitExceeded.with(message)));
        }
        Ok(())
    }
}

/// Why a statement gave no rows.
enum Stop {
    /// Nothing was committed.
    Refused(Failure),
    Failed(sqlx::Error),
    /// The commit may or may not have happened.
    Unsure(sqlx::Error),
}

impl From<sqlx::Error> for Stop {
    fn from(error: sqlx::Error) -> Self {
        Self::Failed(error)
    }
}

impl From<Failure> for Stop {
    fn from(failure: Failure) -> Self {
        Self::Refused(failure)
    }
}

impl Statement {
    fn expect_params(&self, count: usize) -> Result<(), Failure> {
        match self.params.len() {
            given if given == count => Ok(()),
            given => Err(invalid(format!("The statement has {count} parameters, and `params` has {given}."))),
        }
    }
}

/// The starts of the SQLSTATEs that tell of a broken connection or server, and not of a rollback.
const BROKEN: [&str; 5] = ["08", "40003", "57P", "58", "XX"];

impl Stop {
    /// Why a COMMIT failed.
    fn of_commit(error: sqlx::Error) -> Self {
        let state = error.as_database_error().and_then(|error| error.code());
        // SQLite's codes are shorter than a SQLSTATE.
        let is_broken =
            state.is_none_or(|state| state.len() == 5 && BROKEN.iter().any(|start| state.starts_with(start)));
        if is_broken { Self::Unsure(error) } else { Self::Failed(error) }
    }

    fn explain(self, session: &Session) -> Failure {
        match self {
            Self::Refused(failure) => failure,
            // The detail is left out, since it can quote a whole row.
            Self::Failed(sqlx::Error::Database(error)) => ErrorCode::Api.with(session.masked(&format!(
                "The database refused: {} ({}).",
                clip(error.message(), 400),
                error.code().unwrap_or_default()
            ))),
            Self::Unsure(error) => {
                let cause = error.to_string();
                let message = format!("The commit broke off, and may have happened: {}.", clip(&cause, 400));
                Failure { retryable: false, ..ErrorCode::UpstreamUnreachable.with(session.masked(&message)) }
            }
            Self::Failed(error) => {
                let mut message = format!("The database gave no answer: {error}.");
                if message.contains("UnknownIssuer") {
                    message += " The operator can trust a private authority with STATOR_EXTRA_CA_CERTS.";
                }
                ErrorCode::UpstreamUnreachable.with(session.masked(&message))
            }
        }
    }
}

/// A fault of the stored URL, which no script can mend. The URL is never quoted, since it holds a password.
fn unusable_secret(problem: &str) -> Failure {
    let message =
        format!("The source's secret {problem}. The script is not at fault: an admin must correct it.");
    Failure { retryable: false, ..ErrorCode::UpstreamUnreachable.with(message) }
}

fn name(text: &str) -> String {
    format!("\"{}\"", text.replace('"', "\"\""))
}

/// The statement of a table's method. Every name in it comes from the schema.
fn listing(session: &Session, table: &Table, fields: &Map<String, Value>) -> Result<Statement, Failure> {
    let columns: Vec<_> = table
        .columns
        .iter()
        .map(|column| column.name.as_str())
        .filter(|column| !is_blocked(&session.bundle, table, column))
        .collect();
    let column = |wanted: &str| {
        columns
            .contains(&wanted)
            .then(|| name(wanted))
            .ok_or_else(|| invalid(format!("{} has no column `{}`.", table.id(), clip(wanted, 80))))
    };
    let from = [&table.schema, &table.name]
        .into_iter()
        .filter(|part| !part.is_empty())
        .map(|part| name(part))
        .collect::<Vec<_>>()
        .join(".");
    let (mut text, mut params) = (
        format!(
            "SELECT {} FROM {from} WHERE true",
            columns.iter().map(|column| name(column)).collect::<Vec<_>>().join(", ")
        ),
        Vec::new(),
    );
    let (mut order, mut limit, mut offset) =
        (String::new(), session.bundle.manifest.sql.max_rows as u64 + 1, 0);
    for (key, value) in fields.iter().filter(|(_, value)| !value.is_null()) {
        match (key.as_str(), value, value.as_u64()) {
            ("where", Value::Object(equal), _) => {
                for (wanted, value) in equal {
                    params.extend(Some(value.clone()).filter(|value| !value.is_null()));
                    text += &format!(
                        " AND {} {}",
                        column(wanted)?,
                        if value.is_null() { "IS NULL".into() } else { format!("= ${}", params.len()) }
                    );
                }
            }
            ("orderBy", Value::String(by), _) => {
                let (wanted, direction) = by
                    .rsplit_once(' ')
                    .filter(|(_, word)| ["asc", "desc"].contains(&&*word.to_lowercase()))
                    .unwrap_or((by, ""));
                order = format!(" ORDER BY {} {direction}", column(wanted)?);
            }
            ("limit", _, Some(count)) => limit = limit.min(count),
            ("offset", _, Some(count)) => offset = count,
            _ => return Err(invalid(format!("`{}` cannot be used as given.", clip(key, 80)))),
        }
    }
    Ok(Statement {
        text: format!("{text}{order} LIMIT {limit} OFFSET {offset}"),
        params,
        read_only: true,
        defines: false,
    })
}

async fn dialect(session: &Session) -> Result<Dialect, Failure> {
    match session.secret().await?.expose_secret().split(':').next() {
        Some("postgres" | "postgresql") => Ok(Dialect::Postgres),
        Some("sqlite") if session.place.member.local => Ok(Dialect::Sqlite),
        _ => Err(unusable_secret("must be a postgres:// URL, or from the command line a sqlite: one")),
    }
}

impl Sql {
    async fn run(&self, session: &Session, statement: &Statement, rows: &mut Rows) -> Result<(), Stop> {
        let dialect = dialect(session).await?;
        // A statement was analysed in the schema's dialect, and means nothing sure in another.
        if tables(&session.bundle).as_ref().as_ref().is_some_and(|schema| schema.dialect != dialect) {
            return Err(unusable_secret("is for another kind of database than its schema").into());
        }
        match dialect {
            Dialect::Postgres => self.0.run(session, statement, rows).await,
            Dialect::Sqlite => sqlite::run(session, statement, rows).await,
        }
    }
}

#[async_trait]
impl Connector for Sql {
    async fn plan(
        &self,
        session: &Arc<Session>,
        operation: &Operation,
        request: Request,
    ) -> Result<Plan, Failure> {
        let (fields, warnings) = request.fields(session, operation)?;
        let schema = tables(&session.bundle);
        let table = schema
            .iter()
            .flat_map(|schema| &schema.tables)
            .find(|table| operation.method == "SELECT" && Some(table.id()) == operation.operation_id);
        let mut waits_like = None;
        let (statement, mut amounts_to) =
            match (table, fields.get("sql"), fields.get("params").unwrap_or(&Value::Null)) {
                (Some(table), ..) => (listing(session, table, &fields)?, Vec::new()),
                (_, Some(Value::String(text)), params @ (Value::Null | Value::Array(_)))
                    if fields.keys().all(|key| key == "sql" || key == "params") =>
                {
                    let (found, changes) = analyse_changes(&session.bundle, text).map_err(unfit)?;
                    let judged = changes.check(&session.guard, &fields.clone().into());
                    judged.map_err(|(operation, denial)| denied(operation, denial))?;
                    waits_like = changes.waits_like.map(|operation| operation.name.clone());
                    let params = params.as_array().cloned().unwrap_or_default();
                    (
                        Statement {
                            text: text.clone(),
                            params,
                            read_only: found.read_only,
                            defines: found.defines,
                        },
                        found.operations,
                    )
                }
                _ => return Err(invalid("It takes `sql`, which is text, and `params`, which is a list.")),
            };
        amounts_to.retain(|name| *name != operation.name);
        session.credential().await?;
        let (sql, session, is_listing) = (self.clone(), session.clone(), table.is_some());
        let send = async move {
            let mut rows = Rows::new(&session);
            let ran = sql.run(&session, &statement, &mut rows).await;
            let outcome = match &ran {
                Ok(()) => CallOutcome::Done,
                Err(Stop::Unsure(_)) => CallOutcome::Unknown,
                Err(_) => CallOutcome::Failed,
            };
            let count = if statement.read_only { rows.count as u64 } else { rows.affected };
            let json = if is_listing {
                format!("[{}]", rows.json)
            } else {
                format!(r#"{{"rows":[{}],"rowCount":{count}}}"#, rows.json)
            };
            // A password is often a plain word, which honest rows have too, so only the whole URL is masked.
            let url = session.secret().await.map(|url| url.expose_secret()).unwrap_or_default();
            let json = if url.contains("://") { json.replace(url, "[redacted]") } else { json };
            let result = ran
                .map(|()| Response { filtered: true, ..Response::json(json) })
                .map_err(|stop| stop.explain(&session));
            Exchange { outcome, status: None, result }
        };
        Ok(Plan {
            amounts_to,
            waits_like,
            warnings,
            ..Plan::new(operation.path.clone(), fields.into(), send)
        })
    }

    async fn introspect(&self, session: &Arc<Session>) -> Result<Value, Failure> {
        let (dialect, mut rows) = (dialect(session).await?, Rows::new(session));
        let text = if dialect == Dialect::Postgres {
            include_str!("postgres.sql")
        } else {
            include_str!("sqlite.sql")
        };
        let statement = Statement { text: text.into(), read_only: true, ..Statement::default() };
        self.run(session, &statement, &mut rows).await.map_err(|stop| stop.explain(session))?;
        let rows: Vec<Value> =
            serde_json::from_str(&format!("[{}]", rows.json)).map_err(|_| nonsense("a schema"))?;
        let tables = rows
            .iter()
            .map(|row| serde_json::from_str::<Value>(row["definition"].as_str()?).ok())
            .collect::<Option<Value>>();
        Ok(json!({ "dialect": dialect, "tables": tables.ok_or_else(|| nonsense("a schema"))? }))
    }
}
