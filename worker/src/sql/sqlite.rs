//! Statements on a local SQLite file.

use std::time::{Duration, Instant};

use futures_util::TryStreamExt;
use secrecy::ExposeSecret;
use serde_json::Value;
use sqlx::sqlite::{SqliteConnectOptions, SqliteRow};
use sqlx::{
    AssertSqlSafe, Column, ConnectOptions, Either, Executor, Row, SqlSafeStr, Statement as _, TypeInfo,
    ValueRef,
};
use stator_bundle::text::quote;

use super::{Rows, Statement, Stop, text_values, unusable_secret};
use crate::connector::Session;

/// A value has a type of its own, whatever its column declares.
fn cell(row: &SqliteRow, at: usize) -> Result<String, sqlx::Error> {
    let raw = row.try_get_raw(at)?;
    Ok(match raw.type_info().name() {
        _ if raw.is_null() => "null".into(),
        "INTEGER" => row.try_get_unchecked::<i64, _>(at)?.to_string(),
        "REAL" => Value::from(row.try_get_unchecked::<f64, _>(at)?).to_string(),
        "BLOB" => text_values::bytes(row.try_get_unchecked(at)?),
        _ => quote(&String::from_utf8_lossy(row.try_get_unchecked(at)?)),
    })
}

pub(super) async fn run(session: &Session, statement: &Statement, rows: &mut Rows) -> Result<(), Stop> {
    let url = session.secret().await?.expose_secret();
    let options: SqliteConnectOptions = url.parse().map_err(|_| unusable_secret("is not a SQLite URL"))?;
    let mut connection = options
        .read_only(statement.read_only)
        .create_if_missing(false)
        .disable_statement_logging()
        .connect()
        .await?;
    let deadline =
        Instant::now() + Duration::from_millis(session.bundle.manifest.sql.statement_timeout_ms.into());
    connection.lock_handle().await?.set_progress_handler(10_000, move || Instant::now() < deadline);
    let prepared = connection.prepare(AssertSqlSafe(statement.text.as_str()).into_sql_str()).await?;
    statement.expect_params(prepared.parameters().and_then(Either::right).unwrap_or_default())?;
    let query =
        statement.params.iter().fold(sqlx::query(AssertSqlSafe(statement.text.as_str())), |query, value| {
            let text = text_values::from_json(value, false);
            let integer = value
                .as_bool()
                .map(i64::from)
                .or_else(|| text.as_ref().filter(|_| !value.is_string())?.parse().ok());
            match (integer, value.as_f64()) {
                (Some(integer), _) => query.bind(integer),
                (_, Some(real)) => query.bind(real),
                _ => query.bind(text),
            }
        });
    connection.execute("BEGIN").await?;
    let mut results = connection.fetch_many(query);
    while let Some(result) = results.try_next().await? {
        match result {
            Either::Left(done) => rows.affected += done.rows_affected(),
            Either::Right(row) => {
                let cells =
                    row.columns().iter().map(|column| Ok((column.name(), cell(&row, column.ordinal())?)));
                rows.push(cells.collect::<Result<Vec<_>, sqlx::Error>>()?.into_iter())?;
            }
        }
    }
    drop(results);
    connection.execute("COMMIT").await.map(drop).map_err(Stop::of_commit)
}
