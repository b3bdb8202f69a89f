//! The codecs behind `TextDecoder`.

use encoding_rs::Encoding;

use super::{Served, json, string};
use crate::Payload;

/// The longest run of bytes that can begin a character without finishing it.
const MAX_PARTIAL: usize = 3;

fn encoding(label: &str) -> Result<&'static Encoding, String> {
    Encoding::for_label_no_replacement(label.as_bytes())
        .ok_or_else(|| format!("The \"{label:.40}\" encoding is not supported"))
}

pub(super) fn name(label: &str) -> Served {
    Ok(string(encoding(label)?.name().to_ascii_lowercase()))
}

/// `mode` is the encoding, then perhaps `fatal` and `keep-bom`. Invalid bytes under `fatal` give nothing.
pub(super) fn decode(mode: &str, bytes: &[u8]) -> Served {
    let encoding = encoding(mode.split(' ').next().unwrap_or_default())?;
    let (text, damaged) = if mode.contains("keep-bom") {
        encoding.decode_without_bom_handling(bytes)
    } else {
        encoding.decode_with_bom_removal(bytes)
    };
    Ok(if damaged && mode.contains("fatal") { Payload::Nothing } else { string(text) })
}

/// How many of `bytes` make whole characters, when more may follow.
pub(super) fn decodable(label: &str, bytes: &[u8]) -> Served {
    let encoding = encoding(label)?;
    let ends_whole =
        |end: &usize| !encoding.decode_without_bom_handling(&bytes[..*end]).0.ends_with('\u{FFFD}');
    Ok(json(
        &(bytes.len().saturating_sub(MAX_PARTIAL)..=bytes.len())
            .rev()
            .find(ends_whole)
            .unwrap_or(bytes.len()),
    ))
}
