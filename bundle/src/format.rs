//! The stored form: `STATOR`, a 16-bit format version, then zstd-compressed JSON.

use serde::Deserialize;
use sha2::{Digest, Sha256};

use crate::{Api, Bundle};

/// The newest bundle format that this release reads. It writes the oldest that can hold a bundle.
pub const FORMAT_VERSION: u16 = 2;
const MAGIC: &[u8] = b"STATOR";
const COMPRESSION_LEVEL: i32 = 3;
const MAX_DECODED_BYTES: u64 = 512 << 20;
/// Schemas nest as deeply as the documents they come from, and serde recurses on them.
const STACK_BYTES: usize = 16 << 20;

/// Why bytes could not be turned into a bundle, or the reverse.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum FormatError {
    /// The bytes do not start like a bundle.
    #[error("this is not a Stator bundle")]
    NotABundle,
    /// A later release wrote it.
    #[error(
        "the bundle has format version {0}, and this release reads up to {FORMAT_VERSION}: upgrade Stator"
    )]
    Newer(u16),
    /// The bytes are not the ones that were stored.
    #[error("the bundle is damaged: {0}")]
    Damaged(String),
}

fn damaged(cause: impl ToString) -> FormatError {
    FormatError::Damaged(cause.to_string())
}

/// The SHA-256 of `bytes` in hex. A bundle is addressed by the digest of its stored form.
pub fn digest(bytes: &[u8]) -> String {
    hex::encode(Sha256::digest(bytes))
}

impl Bundle {
    /// Whether `bytes` claim to be a bundle, of any version.
    pub fn is_bundle(bytes: &[u8]) -> bool {
        bytes.starts_with(MAGIC)
    }

    /// The stored form. Equal bundles give equal bytes.
    pub fn encode(&self) -> Result<Vec<u8>, FormatError> {
        let json = stacker::grow(STACK_BYTES, || serde_json::to_vec::<Api>(self)).map_err(damaged)?;
        let packed = zstd::bulk::compress(&json, COMPRESSION_LEVEL).map_err(damaged)?;
        Ok([MAGIC, &self.format_version().to_be_bytes(), &packed].concat())
    }

    /// A release calls a manifest with an unknown key damaged. A newer version makes it say "upgrade" instead.
    fn format_version(&self) -> u16 {
        let names_one = self.manifest.operations.values().any(|rule| rule.name.is_some());
        if self.manifest.naming.is_some() || names_one { 2 } else { 1 }
    }

    /// Reads the stored form.
    pub fn decode(bytes: &[u8]) -> Result<Self, FormatError> {
        let rest = bytes.strip_prefix(MAGIC).ok_or(FormatError::NotABundle)?;
        let (version, packed) = rest.split_first_chunk().ok_or(FormatError::NotABundle)?;
        let version = u16::from_be_bytes(*version);
        if version > FORMAT_VERSION {
            return Err(FormatError::Newer(version));
        }
        let mut json = Vec::new();
        let decoder = zstd::Decoder::with_buffer(packed).map_err(damaged)?;
        std::io::copy(&mut std::io::Read::take(decoder, MAX_DECODED_BYTES), &mut json).map_err(damaged)?;
        // A level of a document becomes at most three levels here.
        if crate::text::json_nesting_exceeds(&json, 1024).is_some() {
            return Err(damaged("it nests too deeply"));
        }
        let mut reader = serde_json::Deserializer::from_slice(&json);
        reader.disable_recursion_limit();
        let mut api = stacker::grow(STACK_BYTES, || Api::deserialize(&mut reader)).map_err(damaged)?;
        api.tighten();
        Ok(Self::new(api))
    }

    /// Reads the stored form, after checking that it is the bundle with that digest.
    pub fn decode_verified(bytes: &[u8], expected: &str) -> Result<Self, FormatError> {
        let actual = digest(bytes);
        if actual != expected {
            return Err(damaged(format!("its digest is {actual}, not {expected}")));
        }
        Self::decode(bytes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn stored() -> Vec<u8> {
        Bundle::new(Api { title: "Depot".into(), ..Api::default() }).encode().unwrap()
    }

    #[test]
    fn a_bundle_reads_back() {
        let bytes = stored();
        assert_eq!(Bundle::decode_verified(&bytes, &digest(&bytes)).unwrap().title, "Depot");
    }

    #[test]
    fn a_newer_format_is_refused_by_name() {
        let mut bytes = stored();
        bytes[7] = 3;
        assert!(matches!(Bundle::decode(&bytes), Err(FormatError::Newer(3))));
    }

    #[test]
    fn only_a_bundle_that_chooses_names_needs_version_2() {
        assert_eq!(stored()[7], 1);
        for text in [r#"{"naming": "short"}"#, r#"{"operations": {"GET /a": {"name": "b"}}}"#] {
            let api = Api { manifest: serde_json::from_str(text).unwrap(), ..Api::default() };
            let bytes = Bundle::new(api.clone()).encode().unwrap();
            assert_eq!(bytes[7], 2);
            assert_eq!(*Bundle::decode(&bytes).unwrap(), api);
        }
    }

    #[test]
    fn damage_is_noticed() {
        let bytes = stored();
        let cut = &bytes[..bytes.len() - 3];
        assert!(matches!(Bundle::decode_verified(cut, &digest(&bytes)), Err(FormatError::Damaged(_))));
        assert!(matches!(Bundle::decode(cut), Err(FormatError::Damaged(_))));
        assert!(matches!(Bundle::decode(b"{}"), Err(FormatError::NotABundle)));
    }
}
