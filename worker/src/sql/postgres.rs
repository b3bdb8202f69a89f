//! Statements on Postgres.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::TryStreamExt;
use parking_lot::Mutex;
use secrecy::ExposeSecret;
use sqlx::postgres::{PgConnection, PgRow, PgTypeInfo, PgTypeKind};
use sqlx::{
    AssertSqlSafe, Column, ConnectOptions, Either, Executor, Row, SqlSafeStr, Statement as _, TypeInfo,
    ValueRef,
};
use tokio::sync::Semaphore;

use super::{Rows, Statement, Stop, postgres_url, text_values};
use crate::connector::{Session, invalid};

const CONNECTIONS: usize = 16;
const IDLE: Duration = Duration::from_secs(30);
const CONNECT_TIME: Duration = Duration::from_secs(10);
/// Names and strings must be read as the analysis read them.
const SETTINGS: [(&str, &str); 4] = [
    ("search_path", "public"),
    ("standard_conforming_strings", "on"),
    ("bytea_output", "hex"),
    ("IntervalStyle", "iso_8601"),
];

/// A connection comes back only from a statement that ended well, so none is ever inside a transaction.
struct Pool {
    turns: Semaphore,
    idle: Mutex<Vec<(PgConnection, Instant)>>,
}

#[derive(Default)]
pub(super) struct Connections(Mutex<HashMap<String, Arc<Pool>>>);

async fn connect(session: &Session) -> Result<PgConnection, Stop> {
    let url = session.secret().await?.expose_secret();
    let authorities = &session.run.network.extra_ca_pem;
    let options = postgres_url::options(url, session.place.member.local, authorities)?;
    let options = match options.get_socket().is_some() || options.get_host().starts_with('/') {
        true if session.place.member.local => options,
        true => {
            return Err(stator_proto::ErrorCode::EgressDenied
                .with("Only a source from the command line may use a Unix socket.")
                .into());
        }
        false => {
            let address = session.resolve(options.get_host()).await?;
            options.hostaddr(address)
        }
    };
    let options = options.options(SETTINGS).application_name("stator").disable_statement_logging();
    Ok(tokio::time::timeout(CONNECT_TIME, options.connect())
        .await
        .unwrap_or(Err(sqlx::Error::Io(std::io::ErrorKind::TimedOut.into())))?)
}

/// A domain's values are written like those of the type under it.
fn base_name(kind: &PgTypeInfo) -> String {
    // A type that the driver has not looked up has only a number, and asking for its kind would panic.
    match (kind.name() != "?").then(|| kind.kind()) {
        Some(PgTypeKind::Domain(base)) => base_name(base),
        Some(PgTypeKind::Array(item)) => base_name(item) + "[]",
        _ => kind.name().into(),
    }
}

fn cells(row: &PgRow) -> impl Iterator<Item = (&str, String)> {
    row.columns().iter().map(|column| {
        let text = row
            .try_get_raw(column.ordinal())
            .ok()
            .filter(|value| !value.is_null())
            .and_then(|value| value.as_str().ok());
        (
            column.name(),
            text.map_or("null".into(), |text| text_values::to_json(&base_name(column.type_info()), text)),
        )
    })
}

/// Values are the parameters of EXECUTE, and never part of the statement. That way Postgres infers
/// their types and answers in text, which the driver's own binding cannot ask for.
async fn execute(
    connection: &mut PgConnection,
    session: &Session,
    statement: &Statement,
    rows: &mut Rows,
) -> Result<(), Stop> {
    // Postgres itself confirms that the text is one whole statement.
    let prepared = connection.prepare(AssertSqlSafe(statement.text.as_str()).into_sql_str()).await?;
    let kinds = prepared.parameters().and_then(Either::left).unwrap_or_default();
    statement.expect_params(kinds.len())?;
    let values = statement.params.iter().zip(kinds).map(|(value, kind)| {
        let kind = base_name(kind);
        match text_values::from_json(value, kind.ends_with("[]")) {
            _ if value.is_array() && !kind.ends_with("[]") && !kind.starts_with("JSON") => Err(invalid(
                "A list was given for one value. To compare with several, write `= ANY($1)` in sql.query.",
            )),
            Some(text) if text.contains('\0') => Err(invalid("Postgres cannot take a NUL character.")),
            Some(text) => Ok(format!("E'{}'", text.replace('\\', "\\\\").replace('\'', "''"))),
            None => Ok("NULL".into()),
        }
    });
    let (values, text) = (values.collect::<Result<Vec<_>, _>>()?.join(", "), &statement.text);
    let work = if values.is_empty() {
        format!("{text}\n;")
    } else {
        format!("PREPARE script AS {text}\n; EXECUTE script({values}); DEALLOCATE script;")
    };
    let (mode, end) = if statement.read_only { ("READ ONLY", "ROLLBACK") } else { ("", "") };
    let timeout = session.bundle.manifest.sql.statement_timeout_ms.max(1);
    let mut results = sqlx::raw_sql(AssertSqlSafe(format!(
        "BEGIN {mode}; SET LOCAL statement_timeout = {timeout}; {work} {end}"
    )))
    .fetch_many(&mut *connection);
    while let Some(result) = results.try_next().await? {
        match result {
            Either::Left(done) => rows.affected += done.rows_affected(),
            Either::Right(row) => rows.push(cells(&row))?,
        }
    }
    drop(results);
    if !statement.read_only {
        connection.execute("COMMIT").await.map_err(Stop::of_commit)?;
    }
    Ok(())
}

impl Connections {
    pub(super) async fn run(
        &self,
        session: &Session,
        statement: &Statement,
        rows: &mut Rows,
    ) -> Result<(), Stop> {
        let key = session.identity().await?;
        let pool = {
            let mut pools = self.0.lock();
            pools.retain(|_, pool| {
                Arc::strong_count(pool) > 1
                    || pool.idle.lock().last().is_some_and(|(_, since)| since.elapsed() < IDLE)
            });
            pools
                .entry(key)
                .or_insert_with(|| {
                    Arc::new(Pool { turns: Semaphore::new(CONNECTIONS), idle: Mutex::default() })
                })
                .clone()
        };
        let _turn = pool.turns.acquire().await;
        loop {
            let kept = pool.idle.lock().pop().map(|(connection, _)| connection);
            let was_kept = kept.is_some();
            let mut connection = match kept {
                Some(connection) => connection,
                None => connect(session).await?,
            };
            match execute(&mut connection, session, statement, rows).await {
                // The server closed an idle connection. Without a commit, nothing has happened.
                Err(Stop::Failed(error))
                    if was_kept
                        && rows.count == 0
                        && error
                            .as_database_error()
                            .is_none_or(|error| error.code().is_some_and(|code| code.starts_with("57P"))) =>
                {
                    rows.affected = 0
                }
                ended => {
                    return ended.map(|()| {
                        pool.idle.lock().extend((!statement.defines).then(|| (connection, Instant::now())))
                    });
                }
            }
        }
    }
}
