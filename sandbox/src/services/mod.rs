//! Library functions that the host lends to the guest. They cost a run nothing until it uses one.

mod bytes;
mod intl;
mod text;
mod url;

use serde::Serialize;

use crate::Payload;

/// A service cannot be interrupted, so the text that it parses is bounded.
const MAX_TEXT_BYTES: usize = 2 << 20;

/// The answer, or the message of a `RangeError`.
type Served = Result<Payload, String>;

pub(crate) fn ask(name: &str, a: &[u8], b: &[u8]) -> Served {
    match name {
        "encode" => Ok(Payload::Bytes(a.to_vec().into())),
        "encoding" => text::name(bounded(a)?),
        "decode" => text::decode(bounded(a)?, b),
        "decodable" => text::decodable(bounded(a)?, b),
        "encodeLatin1" => Ok(bytes::encode_latin1(a)),
        "encodeUtf16" => Ok(bytes::encode_utf16(a)),
        "decodeLatin1" => Ok(bytes::decode_latin1(a)),
        "decodeAscii" => Ok(bytes::decode_ascii(a)),
        "compareBytes" => Ok(bytes::compare(a, b)),
        "url" => Ok(url::parse(bounded(a)?, bounded(b)?)),
        "parseQuery" => Ok(url::parse_query(bounded(a)?)),
        "writeQuery" => url::write_query(bounded(a)?),
        _ => {
            // ICU4X checks its data with assertions, and one that fails must cost only this answer.
            let (a, b) = (bounded(a)?, bounded(b)?);
            std::panic::catch_unwind(|| intl::ask(name, a, b))
                .unwrap_or_else(|_| Err("Intl cannot format this".into()))
        }
    }
}

fn bounded(bytes: &[u8]) -> Result<&str, String> {
    if bytes.len() > MAX_TEXT_BYTES {
        return Err(format!("the text is longer than {MAX_TEXT_BYTES} bytes"));
    }
    std::str::from_utf8(bytes).map_err(|_| "the text is not well-formed Unicode".into())
}

pub(crate) fn json(value: &impl Serialize) -> Payload {
    serde_json::to_vec(value).map_or(Payload::Nothing, |json| Payload::Json(json.into()))
}

fn string(text: impl Into<String>) -> Payload {
    Payload::Text(text.into().into())
}
