//! Hides a credential that an API echoes, before a script can see it.

use std::borrow::Cow;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use memchr::memmem;
use secrecy::zeroize::Zeroizing;
use stator_bundle::text::json_string_end;

use crate::http::response::is_json;
use crate::http::style::Escape;

const MASK: &str = "[redacted]";
/// Anything shorter occurs in honest data, which masking would corrupt.
const MIN_CHARS: usize = 6;

/// The spellings of a run's secrets, longest first.
#[derive(Default)]
pub(crate) struct Mask(Vec<Zeroizing<String>>);

impl Mask {
    pub(crate) fn add(&mut self, secret: &str) {
        let form_encoded = url::form_urlencoded::byte_serialize(secret.as_bytes()).collect();
        for spelling in
            [secret.to_owned(), Escape::Component.apply(secret), form_encoded, STANDARD_NO_PAD.encode(secret)]
        {
            if secret.len() >= MIN_CHARS && !self.0.iter().any(|known| **known == spelling) {
                self.0.push(spelling.into());
            }
        }
        self.0.sort_by_key(|spelling| std::cmp::Reverse(spelling.len()));
    }

    /// Whether something in `masked` has been hidden.
    pub(crate) fn shows_in(masked: &[u8]) -> bool {
        memmem::find(masked, MASK.as_bytes()).is_some()
    }

    pub(crate) fn bytes<'a>(&self, bytes: &'a [u8]) -> Cow<'a, [u8]> {
        self.0.iter().fold(Cow::Borrowed(bytes), |bytes, secret| {
            let (mut out, mut done) = (Vec::new(), 0);
            for at in memmem::find_iter(&bytes, secret.as_bytes()) {
                out.extend([&bytes[done..at], MASK.as_bytes()].concat());
                done = at + secret.len();
            }
            if done == 0 { bytes } else { Cow::Owned([&out, &bytes[done..]].concat()) }
        })
    }

    pub(crate) fn text(&self, text: &str) -> String {
        String::from_utf8_lossy(&self.bytes(text.as_bytes())).into_owned()
    }

    /// For a secret of digits, which can also be part of an honest number.
    fn tokens(&self, json: &[u8]) -> Vec<u8> {
        let (mut out, mut at) = (Vec::new(), 0);
        while let Some(rest) = json.get(at..).filter(|rest| !rest.is_empty()) {
            let bare = rest
                .iter()
                .take_while(|byte| byte.is_ascii_alphanumeric() || b"+-.".contains(byte))
                .count()
                .max(1);
            let token =
                &rest[..if rest[0] == b'"' { rest.len().min(json_string_end(rest, 0) + 1) } else { bare }];
            match rest[0] {
                b'"' => out.extend(&*self.bytes(token)),
                _ if self.0.iter().any(|secret| secret.as_bytes() == token) => {
                    out.extend(format!("\"{MASK}\"").bytes())
                }
                _ => out.extend(token),
            }
            at += token.len();
        }
        out
    }

    /// JSON can spell any character as an escape, so strings that have one are looked at decoded.
    pub(crate) fn json<'a>(&self, json: &'a [u8]) -> Cow<'a, [u8]> {
        let json = match self.bytes(json) {
            Cow::Owned(masked) if !is_json(&masked) && is_json(json) => Cow::Owned(self.tokens(json)),
            masked => masked,
        };
        if self.0.is_empty() || memchr::memchr(b'\\', &json).is_none() {
            return json;
        }
        let (mut out, mut done, mut at) = (Vec::new(), 0, 0);
        while let Some(open) =
            json.get(at..).and_then(|rest| memchr::memchr(b'"', rest)).map(|offset| at + offset)
        {
            at = json.len().min(json_string_end(&json, open) + 1);
            let literal = &json[open..at];
            let decoded =
                literal.contains(&b'\\').then(|| serde_json::from_slice::<String>(literal).ok()).flatten();
            if let Some(Cow::Owned(masked)) = decoded.as_ref().map(|text| self.bytes(text.as_bytes())) {
                out.extend(&json[done..open]);
                out.extend(serde_json::Value::from(String::from_utf8_lossy(&masked)).to_string().bytes());
                done = at;
            }
        }
        if done == 0 { json } else { Cow::Owned([&out, &json[done..]].concat()) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_is_hidden() {
        let mut mask = Mask::default();
        mask.add("to/ken+47");
        assert_eq!(
            mask.text("to/ken+47 to%2Fken%2B47 dG8va2VuKzQ3 token"),
            "[redacted] [redacted] [redacted] token"
        );
        let masked = mask.json(br#"{"a\n": "x to\/ken\u002B47", "b": "\n"}"#);
        assert_eq!(String::from_utf8_lossy(&masked), r#"{"a\n": "x [redacted]", "b": "\n"}"#);
        mask.add("12345678");
        let masked = mask.json(br#"[9123456780, 12345678, "x12345678"]"#);
        assert_eq!(String::from_utf8_lossy(&masked), r#"[9123456780, "[redacted]", "x[redacted]"]"#);
    }
}
