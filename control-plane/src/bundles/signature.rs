//! The signature of an upload.

use aws_lc_rs::hmac;
use http::HeaderMap;

use crate::error::{Kind, Result};
use crate::keyring::same;

/// The header with the time of signing, in Unix seconds.
pub const TIMESTAMP: &str = "x-armature-timestamp";
/// The header with the signature.
pub const SIGNATURE: &str = "x-armature-signature";
pub(super) const WINDOW_SECONDS: u64 = 300;

/// The hex HMAC-SHA256 of `<timestamp>.<body>`, keyed with the whole API key.
pub fn sign(key: &str, timestamp: &str, body: &[u8]) -> String {
    let mut context = hmac::Context::with_key(&hmac::Key::new(hmac::HMAC_SHA256, key.as_bytes()));
    for part in [timestamp.as_bytes(), b".", body] {
        context.update(part);
    }
    hex::encode(context.sign())
}

/// Gives the signature in its one canonical spelling, by which a replay is known.
pub(super) fn verify(key: &str, headers: &HeaderMap, body: &[u8], now_seconds: i64) -> Result<String> {
    let refuse = |why: String| Kind::Unauthenticated.with(why);
    let header = |name| {
        let value = headers.get(name).and_then(|value| value.to_str().ok());
        value
            .map(str::trim)
            .ok_or_else(|| refuse(format!("An upload is signed, and the header {name} is missing.")))
    };
    let (timestamp, sent) = (header(TIMESTAMP)?, header(SIGNATURE)?);
    let at: i64 =
        timestamp.parse().map_err(|_| refuse(format!("{TIMESTAMP} must be the time in Unix seconds.")))?;
    let off = at.abs_diff(now_seconds);
    if off > WINDOW_SECONDS {
        return Err(refuse(format!(
            "{TIMESTAMP} is {off} s from the server's clock. It must be Unix seconds, within {WINDOW_SECONDS} s."
        )));
    }
    let expected = sign(key, timestamp, body);
    if !same(expected.as_bytes(), sent.to_ascii_lowercase().as_bytes()) {
        return Err(refuse(format!(
            "{SIGNATURE} does not match. It is the hex HMAC-SHA256 of <timestamp>.<body as sent>, keyed with the whole API key."
        )));
    }
    Ok(expected)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn signed_at(at: i64) -> HeaderMap {
        let at = at.to_string();
        let pairs = [(TIMESTAMP, at.clone()), (SIGNATURE, sign("key", &at, b"body").to_uppercase())];
        pairs.into_iter().map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap())).collect()
    }

    #[test]
    fn the_window_is_inclusive_on_both_sides() {
        let accepted =
            [699, 700, 1300, 1301, i64::MIN].map(|at| verify("key", &signed_at(at), b"body", 1000).is_ok());
        assert_eq!(accepted, [false, true, true, false, false]);
    }

    #[test]
    fn another_spelling_of_a_signature_is_the_same_request() {
        assert_eq!(verify("key", &signed_at(1000), b"body", 1000).unwrap(), sign("key", "1000", b"body"));
    }
}
