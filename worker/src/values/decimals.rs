//! Remembers decimals that have more digits than a JavaScript number, so that one which a script only
//! passes on goes out as it came in.

use std::collections::HashMap;
use std::ops::Range;

use stator_bundle::text::json_string_end;

/// A decimal that a double can lose has 16 digits and a point, so looking at every 16th byte finds it.
const STRIDE: usize = 16;
const MAX_CHARS: usize = 100;
const MAX_REMEMBERED: usize = 50_000;
/// A number with this many digits of its own is not one that a script would write by chance.
const TELLING_DIGITS: usize = 15;

/// Several decimals, or a plain number too, are this same double.
#[derive(Debug, PartialEq)]
pub(crate) struct Unsure;

#[derive(Default)]
pub(crate) struct Decimals {
    /// By the bits of the double: the names that it had, and its digits there.
    seen: HashMap<u64, Vec<(String, String)>>,
    count: usize,
}

/// The digits of a number, without its sign, point, exponent, and the zeros at either end.
pub(super) fn significant(number: &str) -> String {
    let mantissa = number.split(['e', 'E']).next().unwrap_or_default();
    mantissa.replace(['-', '.'], "").trim_matches('0').to_owned()
}

fn is_telling(number: f64) -> bool {
    significant(&format!("{number:e}")).len() >= TELLING_DIGITS
}

/// The number around `at`, if it stands by itself and is not part of a word or a string.
fn number_at(text: &[u8], at: usize) -> (Range<usize>, bool) {
    let in_number = |byte: &&u8| byte.is_ascii_digit() || b".-+eE".contains(byte);
    let start = at - text[..at].iter().rev().take_while(in_number).count();
    let end = at + text[at..].iter().take_while(in_number).count();
    let is_apart = |byte: Option<&u8>| {
        byte.is_none_or(|byte| byte.is_ascii_whitespace() || b":,;[](){}=".contains(byte))
    };
    (start..end, is_apart(start.checked_sub(1).map(|before| &text[before])) && is_apart(text.get(end)))
}

/// The name before the colon that `before` ends with.
fn key_of(before: &[u8]) -> String {
    let named = before.trim_ascii_end().strip_suffix(b":").unwrap_or_default().trim_ascii_end();
    let named = named.strip_suffix(b"\"").unwrap_or(named);
    let length = named.iter().rev().take(MAX_CHARS).take_while(|byte| !b"\"{, \n".contains(byte)).count();
    String::from_utf8_lossy(&named[named.len() - length..]).into_owned()
}

impl Decimals {
    /// Notes the long decimals in JSON, or in a script.
    pub(crate) fn read(&mut self, text: &[u8]) {
        let mut at = 0;
        while let Some(byte) = text.get(at) {
            if !byte.is_ascii_digit() && *byte != b'.' {
                at += STRIDE;
                continue;
            }
            let (range, is_apart) = number_at(text, at);
            at = range.end + STRIDE;
            if is_apart && (STRIDE + 1..=MAX_CHARS).contains(&range.len()) {
                self.note(&text[..range.start], &String::from_utf8_lossy(&text[range]));
            }
        }
    }

    fn note(&mut self, before: &[u8], digits: &str) {
        let is_json = || serde_json::from_str::<serde::de::IgnoredAny>(digits).is_ok();
        let Ok(number) = digits.parse::<f64>() else { return };
        if !digits.contains('.') || !number.is_finite() {
            return;
        }
        let own = significant(digits);
        if own == significant(&format!("{number:e}")) || !is_json() {
            return;
        }
        // 0.10000000000000001 is only 0.1, printed by a program that gives every double 17 digits.
        let precision = own.len().saturating_sub(1);
        if !is_telling(number) && own == significant(&format!("{number:.precision$e}")) {
            return;
        }
        self.count += 1;
        if self.count <= MAX_REMEMBERED {
            let entry = (key_of(before), digits.to_owned());
            let known = self.seen.entry(number.to_bits()).or_default();
            if !known.contains(&entry) && known.len() < 8 {
                known.push(entry);
            }
        }
    }

    /// The digits that `number` was read from, if it was. `key` is the name that it now has.
    pub(crate) fn original(&self, key: &str, number: f64) -> Option<Result<&str, Unsure>> {
        let Some(known) = self.seen.get(&number.to_bits()) else {
            return (self.count > MAX_REMEMBERED && is_telling(number)).then_some(Err(Unsure));
        };
        let has_key = known.iter().any(|(own, _)| own == key);
        if !is_telling(number) {
            return has_key.then_some(Err(Unsure));
        }
        let mut candidates = known.iter().filter(|(own, _)| !has_key || own == key).map(|(_, digits)| digits);
        let first = candidates.next()?;
        Some(if candidates.all(|other| other == first) { Ok(first) } else { Err(Unsure) })
    }

    /// A script's value with those digits put back, and whether any number in it may lack some.
    pub(crate) fn restore(&self, json: &str) -> (String, bool) {
        let bytes = json.as_bytes();
        let mut out = String::new();
        let mut is_unsure = false;
        let mut done = 0;
        let mut at = 0;
        while let Some(byte) = bytes.get(at).filter(|_| self.count > 0) {
            if *byte == b'"' {
                at = json_string_end(bytes, at);
            } else if byte.is_ascii_digit() {
                let (range, _) = number_at(bytes, at);
                let number = json.get(range.clone()).and_then(|text| text.parse().ok());
                match number.and_then(|number| self.original(&key_of(&bytes[..range.start]), number)) {
                    Some(Ok(digits)) => {
                        out.extend([json.get(done..range.start).unwrap_or_default(), digits]);
                        done = range.end;
                    }
                    Some(Err(Unsure)) => is_unsure = true,
                    None => {}
                }
                at = range.end;
            }
            at += 1;
        }
        (out + json.get(done..).unwrap_or_default(), is_unsure)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn having_read(text: &str) -> Decimals {
        let mut decimals = Decimals::default();
        decimals.read(text.as_bytes());
        decimals
    }

    #[test]
    fn a_long_decimal_is_found_wherever_it_lies() {
        for padding in 0..40 {
            let json = format!(r#"{{"x":"{}","y":1,"a":-12345678901234567.89}}"#, "7".repeat(padding));
            let original = having_read(&json).restore("[-12345678901234568]");
            assert_eq!(original, ("[-12345678901234567.89]".into(), false), "{json}");
        }
    }

    #[test]
    fn what_a_double_holds_is_left_alone() {
        let decimals =
            having_read(r#"[0.30000000000000004, 0.10000000000000001, "0.123456789012345678901"]"#);
        assert_eq!(decimals.count, 0);
    }

    #[test]
    fn digits_are_not_put_back_on_a_guess() {
        let decimals = having_read(
            r#"{"a": 0.123456789012345678901, "b": 0.123456789012345678902, "c": 1.000000000000000001}"#,
        );
        let shared = 0.123_456_789_012_345_68;
        assert_eq!(decimals.original("b", shared), Some(Ok("0.123456789012345678902")));
        assert_eq!(decimals.original("sum", shared), Some(Err(Unsure)));
        assert_eq!(decimals.original("c", 1.0), Some(Err(Unsure)));
        assert_eq!(decimals.original("page", 1.0), None);
    }
}
