//! What scripts saw and asked for, sealed at rest.

mod blocked;
mod replay;

use bytes::Bytes;
use secrecy::ExposeSecret;
use stator_proto::{Recording, RunInfo};

pub(crate) use blocked::without_blocked;
pub(crate) use replay::{may_open, rehearse, routes, substitute};

use crate::db::{Database, Moment, Query, sql};
use crate::error::{Kind, Result};
use crate::{Keyring, Plane};

const PLACE: &str = "recording";

/// The statement that stores `data` as `id`.
pub(crate) fn put(
    plane: &Plane,
    id: &str,
    attempt: u32,
    data: &[u8],
    expires_at: Option<Moment>,
) -> Result<Query> {
    Ok(sql!(
        "INSERT INTO recordings (id, attempt, key_id, sealed, expires_at) VALUES ($1, $2, $3, $4, $5)
         ON CONFLICT (id) DO UPDATE SET attempt = excluded.attempt, key_id = excluded.key_id, sealed = excluded.sealed,
         expires_at = excluded.expires_at WHERE recordings.attempt <= excluded.attempt",
        id,
        i64::from(attempt),
        plane.keyring.current.id(),
        plane.keyring.seal(&[PLACE, id], data)?,
        expires_at,
    ))
}

pub(crate) fn delete(id: &str) -> Query {
    sql!("DELETE FROM recordings WHERE id = $1", id)
}

/// Stores what a worker kept of `run`.
pub(crate) async fn keep(plane: &Plane, run: &RunInfo, attempt: u32, data: &[u8]) -> Result<()> {
    let expires_at = Moment::now().plus(plane.settings.recording_lifetime);
    put(plane, &run.id, attempt, data, Some(expires_at))?.run(plane.pool()).await.map(drop)
}

/// Nothing if there is none, or it has expired.
pub(crate) async fn read(plane: &Plane, id: &str) -> Result<Option<Bytes>> {
    let row = sql!(
        "SELECT sealed FROM recordings WHERE id = $1 AND (expires_at IS NULL OR expires_at > $2)",
        id,
        Moment::now()
    );
    let Some((sealed,)) = row.first::<(Vec<u8>,)>(plane.pool()).await? else { return Ok(None) };
    let plain = plane.keyring.open(&[PLACE, id], &sealed);
    let plain = plain.map_err(|error| {
        Kind::Conflict.with(format!("The recording cannot be opened. {error} Nothing was sent."))
    })?;
    Ok(Some(Bytes::copy_from_slice(plain.expose_secret())))
}

pub(crate) async fn load(plane: &Plane, id: &str) -> Result<Option<Recording>> {
    read(plane, id)
        .await?
        .map(Recording::from_bytes)
        .transpose()
        .map_err(|failure| Kind::Conflict.with(failure.message))
}

pub(crate) async fn prune(plane: &Plane) -> Result<()> {
    let step = || {
        sql!(
            "DELETE FROM recordings WHERE id IN (SELECT id FROM recordings WHERE expires_at < $1 LIMIT 500)",
            Moment::now()
        )
    };
    while step().run(plane.pool()).await? > 0 {}
    Ok(())
}

/// Seals them again under the current key, one at a time. A damaged one must not hold a rotation up.
pub(crate) async fn reseal(db: &Database, keyring: &Keyring) -> Result<u64> {
    let (current, mut count) = (keyring.current.id(), 0);
    for (id,) in
        sql!("SELECT id FROM recordings WHERE key_id <> $1", &current).all::<(String,)>(&db.pool).await?
    {
        let sealed =
            sql!("SELECT sealed FROM recordings WHERE id = $1", &id).first::<(Vec<u8>,)>(&db.pool).await?;
        let Some((plain, old)) =
            sealed.and_then(|(sealed,)| Some((keyring.open(&[PLACE, &id], &sealed).ok()?, sealed)))
        else {
            continue;
        };
        let new = keyring.seal(&[PLACE, &id], plain.expose_secret())?;
        let swap = sql!(
            "UPDATE recordings SET sealed = $1, key_id = $2 WHERE id = $3 AND sealed = $4",
            new,
            &current,
            &id,
            old
        );
        count += swap.run(&db.pool).await?;
    }
    Ok(count)
}
