//! The operator's secret key, and all that is derived from it.

use std::str::FromStr;

use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use aws_lc_rs::hmac;
use secrecy::{ExposeSecret, SecretSlice};
use stator_proto::token::{Signer, TokenError};

use crate::error::{Error, Kind, Result};

/// The first byte of a sealed value. Version 1 goes on with a nonce and AES-256-GCM.
const SEALED_VERSION: u8 = 1;

/// 32 random bytes, written in hex.
#[derive(Clone)]
pub struct SecretKey(hmac::Key);

/// The text cannot be a secret key.
#[derive(Debug, thiserror::Error)]
#[error("it must be 32 random bytes in hex, as `openssl rand -hex 32` makes them")]
pub struct BadSecretKey;

impl FromStr for SecretKey {
    type Err = BadSecretKey;

    fn from_str(text: &str) -> Result<Self, BadSecretKey> {
        let bytes = SecretSlice::from(hex::decode(text.trim()).map_err(|_| BadSecretKey)?);
        let bytes = bytes.expose_secret();
        if bytes.len() != 32 || bytes.iter().all(|&byte| byte == 0) {
            return Err(BadSecretKey);
        }
        Ok(Self(hmac::Key::new(hmac::HMAC_SHA256, bytes)))
    }
}

impl SecretKey {
    /// The text of a new key.
    pub fn generate() -> String {
        hex::encode(rand::random::<[u8; 32]>())
    }

    /// A keyed hash of `parts`. Each `purpose` gives unrelated results.
    pub(crate) fn derive(&self, purpose: &str, parts: &[&[u8]]) -> [u8; 32] {
        let mut context = hmac::Context::with_key(&self.0);
        for part in [purpose.as_bytes()].iter().chain(parts) {
            context.update(&(part.len() as u64).to_be_bytes());
            context.update(part);
        }
        context.sign().as_ref().try_into().unwrap_or_default()
    }

    pub(crate) fn job_signer(&self) -> Result<Signer, TokenError> {
        Signer::new(&self.derive("job tokens", &[]))
    }

    /// Names the key without giving it away.
    pub(crate) fn id(&self) -> String {
        hex::encode(&self.derive("key id", &[])[..6])
    }

    /// Each place has a key of its own, so a sealed value that is copied elsewhere does not open.
    fn cipher(&self, place: &[&str]) -> Result<LessSafeKey> {
        let place: Vec<&[u8]> = place.iter().map(|part| part.as_bytes()).collect();
        let key = UnboundKey::new(&AES_256_GCM, &self.derive("sealing", &place));
        key.map(LessSafeKey::new).map_err(Error::internal)
    }
}

/// The key in use, and others whose work is still accepted while a key is being replaced.
#[derive(Clone)]
pub struct Keyring {
    /// Seals and signs.
    pub current: SecretKey,
    /// Only open and verify.
    pub others: Vec<SecretKey>,
}

impl Keyring {
    pub(crate) fn all(&self) -> impl Iterator<Item = &SecretKey> {
        [&self.current].into_iter().chain(&self.others)
    }

    pub(crate) fn seal(&self, place: &[&str], plain: &[u8]) -> Result<Vec<u8>> {
        let nonce: [u8; NONCE_LEN] = rand::random();
        let mut body = Vec::with_capacity(plain.len() + AES_256_GCM.tag_len());
        body.extend_from_slice(plain);
        (self.current.cipher(place)?)
            .seal_in_place_append_tag(Nonce::from(&nonce), Aad::from([SEALED_VERSION]), &mut body)
            .map_err(Error::internal)?;
        Ok([&[SEALED_VERSION][..], &nonce, &body].concat())
    }

    pub(crate) fn open(&self, place: &[&str], sealed: &[u8]) -> Result<SecretSlice<u8>> {
        let damaged = || {
            Kind::Internal.with("A sealed value is damaged, or was sealed with another STATOR_SECRET_KEY.")
        };
        let (nonce, body) = match sealed {
            [SEALED_VERSION, rest @ ..] => rest.split_first_chunk::<NONCE_LEN>().ok_or_else(damaged)?,
            [0] | [] => return Err(damaged()),
            _ => return Err(Kind::Internal.with("A sealed value was written by a newer Stator.")),
        };
        for key in self.all() {
            let mut plain = secrecy::zeroize::Zeroizing::new(body.to_vec());
            if let Ok(plain) =
                key.cipher(place)?.open_in_place(Nonce::from(nonce), Aad::from([SEALED_VERSION]), &mut plain)
            {
                return Ok(plain.to_vec().into());
            }
        }
        Err(damaged())
    }
}

/// Compares in constant time.
pub(crate) fn same(one: &[u8], other: &[u8]) -> bool {
    aws_lc_rs::constant_time::verify_slices_are_equal(one, other).is_ok()
}

pub(crate) fn sha256(bytes: &[u8]) -> Vec<u8> {
    aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, bytes).as_ref().to_vec()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ring(current: &str, others: &[&str]) -> Keyring {
        let key = |byte: &str| byte.repeat(32).parse().unwrap();
        Keyring { current: key(current), others: others.iter().map(|byte| key(byte)).collect() }
    }

    #[test]
    fn a_value_opens_only_in_its_place_and_with_its_key() {
        let sealed = ring("11", &[]).seal(&["shop", "TOKEN"], b"hunter2").unwrap();
        assert_eq!(
            ring("22", &["11"]).open(&["shop", "TOKEN"], &sealed).unwrap().expose_secret(),
            b"hunter2"
        );
        assert!(ring("11", &[]).open(&["shopT", "OKEN"], &sealed).is_err());
        assert!(ring("22", &[]).open(&["shop", "TOKEN"], &sealed).is_err());
    }

    #[test]
    fn a_newer_format_is_refused_by_name() {
        let error = ring("11", &[]).open(&[], &[2; 40]).unwrap_err();
        assert!(error.to_string().contains("newer Stator"));
    }
}
