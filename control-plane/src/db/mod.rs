//! The database: Postgres or SQLite behind one pool and one set of SQL.

mod query;
mod values;

use std::path::Path;
use std::time::Duration;

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use sqlx::any::AnyPoolOptions;
use sqlx::migrate::{MigrateError, Migrator};
use sqlx::{Any, AnyPool, Executor};

pub(crate) use query::{Query, sql};
pub(crate) use values::{Flag, Moment, Stored, new_id};

use crate::error::{Error, Kind, Result};

static POSTGRES: Migrator = sqlx::migrate!("../migrations/postgres");
static SQLITE: Migrator = sqlx::migrate!("../migrations/sqlite");

/// How long a request waits for a connection before it is told to try again.
const ACQUIRE_TIMEOUT: Duration = Duration::from_secs(3);
/// A connection that has been idle for longer is checked before it is used.
const TRUSTED_IDLE: Duration = Duration::from_millis(500);

pub(crate) type Transaction = sqlx::Transaction<'static, Any>;

/// A pool of connections.
#[derive(Clone)]
pub struct Database {
    pub(crate) pool: AnyPool,
    is_sqlite: bool,
}

fn unreachable(error: sqlx::Error) -> Error {
    Kind::Unavailable.with("cannot connect to the database").because(error)
}

impl Database {
    /// Connects to Postgres.
    pub async fn postgres(url: &str, connections: u32) -> Result<Self> {
        sqlx::any::install_default_drivers();
        // A pool reports only that it timed out, where a single connection gives the reason.
        let first = <sqlx::AnyConnection as sqlx::Connection>::connect(url);
        let first = tokio::time::timeout(5 * ACQUIRE_TIMEOUT, first).await;
        let first = first.unwrap_or(Err(sqlx::Error::PoolTimedOut)).map_err(unreachable)?;
        let _ = sqlx::Connection::close(first).await;
        let options = AnyPoolOptions::new()
            .max_connections(connections)
            .acquire_timeout(ACQUIRE_TIMEOUT)
            .test_before_acquire(false)
            .before_acquire(|connection, state| {
                Box::pin(async move {
                    if state.idle_for > TRUSTED_IDLE {
                        sqlx::Connection::ping(connection).await?;
                    }
                    Ok(true)
                })
            });
        Ok(Self { pool: options.connect_lazy(url).map_err(unreachable)?, is_sqlite: false })
    }

    /// Opens a SQLite file, or makes it. A file that is not `kept` after the process is never synced.
    pub async fn sqlite(file: &Path, kept: bool) -> Result<Self> {
        sqlx::any::install_default_drivers();
        let path = file.to_string_lossy();
        let url = format!("sqlite:{}?mode=rwc", utf8_percent_encode(&path, NON_ALPHANUMERIC));
        let pragmas = if kept {
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL"
        } else {
            "PRAGMA synchronous = OFF; PRAGMA journal_mode = WAL"
        };
        // SQLite has one writer, and a queue for one connection is fairer than its busy handler.
        let options = AnyPoolOptions::new()
            .max_connections(1)
            .acquire_timeout(10 * ACQUIRE_TIMEOUT)
            .test_before_acquire(false)
            .idle_timeout(None)
            .max_lifetime(None)
            .after_connect(move |connection, _| {
                Box::pin(async move { connection.execute(pragmas).await.map(drop) })
            });
        let failed = |error| Kind::Unavailable.with(format!("cannot open {path}")).because(error);
        Ok(Self { pool: options.connect(&url).await.map_err(failed)?, is_sqlite: true })
    }

    /// Brings the schema up to date. Replicas that do so at once take turns.
    pub async fn migrate(&self) -> Result<()> {
        let migrator = if self.is_sqlite { &SQLITE } else { &POSTGRES };
        migrator.run(&self.pool).await.map_err(|error| match error {
            MigrateError::VersionMissing(version) => Kind::Conflict.with(format!(
                "the database has schema version {version}, from a newer Stator; upgrade this one"
            )),
            other => Kind::Unavailable.with("the database could not be migrated").because(other),
        })
    }

    /// Writes a consistent copy of a SQLite database to a new file, while others go on using it.
    pub async fn copy_to(&self, file: &Path) -> Result<()> {
        sql!("VACUUM INTO $1", file.to_string_lossy().as_ref()).run(&self.pool).await.map(drop)
    }

    /// Waits for queries under way, and closes every connection.
    pub async fn close(&self) {
        self.pool.close().await;
    }

    /// For a statement with many values. SQLite's cost of binding numbered ones grows with their square.
    pub(crate) fn bulk(&self, query: Query) -> Query {
        if self.is_sqlite { query.unnumbered() } else { query }
    }

    /// While it is open, use only the transaction: SQLite has no second connection.
    pub(crate) async fn begin(&self) -> Result<Transaction> {
        Ok(self.pool.begin_with(if self.is_sqlite { "BEGIN IMMEDIATE" } else { "BEGIN" }).await?)
    }
}
