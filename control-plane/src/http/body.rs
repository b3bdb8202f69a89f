//! Request bodies, bounded in size and time before they are parsed.

use std::time::Duration;

use axum::extract::{FromRequest, Request};
use bytes::Bytes;
use futures_util::StreamExt;
use serde::de::DeserializeOwned;
use stator_bundle::text::clip;

use crate::error::{Error, Kind, Result};

/// Room for a script and its input, with every character escaped.
pub(crate) const MAX_BYTES: usize = 4 << 20;
const READ_TIME: Duration = Duration::from_secs(120);
/// A client that is cut off while it still sends sees a broken connection instead of the reason.
const DRAIN_BYTES: usize = 128 << 20;

/// The whole body, if it has at most `limit` bytes. `advice` goes with a refusal.
pub(crate) async fn read(body: axum::body::Body, limit: usize, advice: &str) -> Result<Bytes> {
    let (mut chunks, mut size, mut stream) = (Vec::new(), 0, body.into_data_stream());
    let reading = async {
        while size <= limit + DRAIN_BYTES
            && let Some(chunk) = stream.next().await
        {
            let chunk = chunk.map_err(|_| Kind::InvalidRequest.with("The body broke off."))?;
            size += chunk.len();
            chunks.extend((size <= limit).then_some(chunk));
        }
        Ok::<_, Error>(())
    };
    let slow = |_| Kind::InvalidRequest.with("The body took too long to arrive.");
    tokio::time::timeout(READ_TIME, reading).await.map_err(slow)??;
    if size > limit {
        return Err(Kind::TooLarge.with(format!("The body is over the limit of {limit} bytes.{advice}")));
    }
    Ok(if chunks.len() == 1 { chunks.swap_remove(0) } else { chunks.concat().into() })
}

/// Parses JSON, and names the field that is wrong.
pub(crate) fn parse<'a, T: serde::Deserialize<'a>>(bytes: &'a [u8]) -> Result<T> {
    let bytes = bytes.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(bytes);
    let refuse = |why: String| {
        Kind::InvalidRequest
            .with(format!("The body is not the JSON that this route takes: {}.", clip(&why, 400)))
    };
    let mut json = serde_json::Deserializer::from_slice(bytes);
    let parsed = serde_path_to_error::deserialize(&mut json).map_err(|error| refuse(error.to_string()))?;
    json.end().map_err(|error| refuse(error.to_string()))?;
    Ok(parsed)
}

/// A JSON body, whatever its `Content-Type` says. No body is an empty object.
pub(crate) struct Sent<T>(pub T);

impl<T: DeserializeOwned, S: Sync> FromRequest<S> for Sent<T> {
    type Rejection = Error;

    async fn from_request(request: Request, _: &S) -> Result<Self> {
        let sent = read(request.into_body(), MAX_BYTES, "").await?;
        parse(if sent.is_empty() { b"{}" } else { &sent }).map(Self)
    }
}
