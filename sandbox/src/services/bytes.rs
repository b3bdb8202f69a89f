//! What `Buffer` needs beyond the codecs of `TextDecoder`. Each takes one pass over its input.

use super::{json, string};
use crate::Payload;

/// Node's `latin1`, which keeps the low byte of each UTF-16 unit.
pub(super) fn encode_latin1(text: &[u8]) -> Payload {
    let text = String::from_utf8_lossy(text);
    Payload::Bytes(text.encode_utf16().map(|unit| unit as u8).collect())
}

pub(super) fn encode_utf16(text: &[u8]) -> Payload {
    let text = String::from_utf8_lossy(text);
    Payload::Bytes(text.encode_utf16().flat_map(u16::to_le_bytes).collect())
}

/// To `TextDecoder`, `latin1` means windows-1252.
pub(super) fn decode_latin1(bytes: &[u8]) -> Payload {
    string(encoding_rs::mem::decode_latin1(bytes))
}

/// Node's `ascii`, which drops the high bit.
pub(super) fn decode_ascii(bytes: &[u8]) -> Payload {
    Payload::Text(bytes.iter().map(|byte| byte & 0x7f).collect())
}

/// -1, 0 or 1.
pub(super) fn compare(left: &[u8], right: &[u8]) -> Payload {
    json(&(left.cmp(right) as i8))
}
