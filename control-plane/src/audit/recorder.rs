//! Writes records in batches, so that no run waits for the database.

use std::collections::BTreeMap;
use std::time::Duration;

use parking_lot::{Mutex, MutexGuard};
use tokio::sync::Notify;

use super::{Entry, insert};
use crate::db::{Database, Query, sql};
use crate::error::Result;

const GATHER_TIME: Duration = Duration::from_millis(100);
const RETRY_TIME: Duration = Duration::from_millis(500);
/// Few sizes of statement, so that each is prepared once.
const STATEMENT_ROWS: [usize; 4] = [64, 16, 4, 1];
/// How much may wait while the database is away. Past it, runs are refused rather than left unrecorded.
const BACKLOG_BYTES: usize = 64 << 20;

pub(crate) struct Recorder {
    db: Database,
    waiting: Mutex<Batch>,
    arrived: Notify,
    /// The batch being written. It stays here until it is committed, so a failure loses nothing.
    writing: tokio::sync::Mutex<Batch>,
}

#[derive(Default)]
struct Batch {
    /// By id: a later state of a run replaces the earlier.
    entries: BTreeMap<String, Entry>,
    /// Finished runs whose journal is no longer needed.
    journalled: Vec<String>,
    /// Written already, and still to be counted.
    stored: Vec<Entry>,
    bytes: usize,
}

impl Batch {
    fn is_empty(&self) -> bool {
        self.entries.is_empty() && self.stored.is_empty()
    }

    fn push(&mut self, entry: Entry) {
        self.bytes += entry.record.len();
        self.entries.insert(entry.id.clone(), entry);
    }
}

fn upsert<'a>(entries: impl IntoIterator<Item = &'a Entry>) -> Query {
    insert(entries).then(
        " ON CONFLICT (id) DO UPDATE SET status = excluded.status, ends_by = NULL, record = excluded.record
         WHERE excluded.ends_by IS NULL",
    )
}

fn statements<T>(mut rest: &[T]) -> Vec<&[T]> {
    let next = || rest.split_off(..STATEMENT_ROWS.into_iter().find(|size| *size <= rest.len())?);
    std::iter::from_fn(next).collect()
}

impl Recorder {
    pub(crate) fn new(db: Database) -> Self {
        Self { db, waiting: Mutex::default(), arrived: Notify::new(), writing: tokio::sync::Mutex::default() }
    }

    pub(crate) fn waiting(&self) -> u64 {
        self.waiting.lock().entries.len() as u64
    }

    pub(crate) fn is_full(&self) -> bool {
        self.waiting.lock().bytes > BACKLOG_BYTES
    }

    fn join(&self) -> MutexGuard<'_, Batch> {
        let batch = self.waiting.lock();
        if batch.is_empty() {
            self.arrived.notify_one();
        }
        batch
    }

    pub(crate) fn add(&self, entry: Entry) {
        self.join().push(entry);
    }

    /// Writes at once an entry that takes the place of its run's journal. If that fails, a batch has it.
    pub(crate) async fn add_now(&self, entry: Entry) {
        let written = upsert([&entry]).run(&self.db.pool).await;
        let mut batch = self.join();
        batch.journalled.push(entry.id.clone());
        match written {
            Ok(_) => batch.stored.push(Entry { record: String::new(), ..entry }),
            Err(_) => batch.push(entry),
        }
    }

    /// Writes all that was added before this call. Callers that arrive together share a commit.
    pub(crate) async fn flush(&self) -> Result<()> {
        let mut writing = self.writing.lock().await;
        self.write(&mut writing).await?;
        std::mem::swap(&mut *writing, &mut *self.waiting.lock());
        self.write(&mut writing).await
    }

    async fn write(&self, batch: &mut Batch) -> Result<()> {
        if batch.is_empty() {
            return Ok(());
        }
        let mut tx = self.db.begin().await?;
        let entries: Vec<&Entry> = batch.entries.values().collect();
        for rows in statements(&entries) {
            self.db.bulk(upsert(rows.iter().copied())).run(&mut *tx).await?;
        }
        for ids in batch.journalled.chunks(STATEMENT_ROWS[1]) {
            sql!("DELETE FROM journal").among(" WHERE run_id IN ", Some(ids)).run(&mut *tx).await?;
        }
        let mut counts = BTreeMap::new();
        let finished = || batch.entries.values().chain(&batch.stored);
        finished()
            .filter_map(|entry| entry.tally.as_ref())
            .for_each(|tally| *counts.entry(tally).or_insert(0) += 1);
        for (tally, runs) in counts {
            tally.add(runs).run(&mut *tx).await?;
        }
        let mut calls = BTreeMap::new();
        for (key, count) in finished().flat_map(|entry| &entry.usage) {
            let sum = calls.entry(key).or_insert((0, count));
            *sum = (sum.0 + count.calls, count);
        }
        for rows in statements(&Vec::from_iter(calls)) {
            self.db.bulk(crate::runs::usage::add(rows)).run(&mut *tx).await?;
        }
        tx.commit().await?;
        *batch = Batch::default();
        Ok(())
    }

    pub(crate) async fn write_batches(&self) {
        loop {
            self.arrived.notified().await;
            tokio::time::sleep(GATHER_TIME).await;
            while let Err(error) = self.flush().await {
                tracing::warn!("records are waiting to be written: {error}");
                tokio::time::sleep(RETRY_TIME).await;
            }
        }
    }
}
