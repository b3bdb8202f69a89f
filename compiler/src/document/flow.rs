//! Text in braces or brackets, which is JSON or YAML's flow style.
//!
//! YAML accepts much broken JSON and gives it another meaning: a comment becomes part of the next key,
//! and two values without a comma become one. Such a reading is refused.

use granit_parser::{Event, ScalarStyle, Span};
use serde_json::Value;

use super::{Flaw, Numbers, comments, json, yaml};
use crate::Limits;

pub(super) fn parse(text: &str, numbers: Numbers, limits: &Limits) -> Result<Value, Flaw> {
    let text = comments::without_header(text);
    let strict = comments::strict_json(&text);
    let begins_as_json = begins_as_json(&strict);
    let flaw = match json::check_limits(&strict, limits) {
        Err(flaw) if begins_as_json => return Err(flaw),
        Err(flaw) => flaw,
        Ok(()) => match json::parse(&strict, numbers) {
            Ok(value) => return Ok(value),
            Err(flaw) => flaw,
        },
    };
    let guard = Guard { text: &text, begins_as_json };
    yaml::parse(&text, numbers, limits, Some(guard)).map_err(|own| if begins_as_json { flaw } else { own })
}

/// Whether the first key or item is written as JSON writes it.
fn begins_as_json(text: &str) -> bool {
    let first = text.trim_start_matches(|c: char| c == '{' || c == '[' || c.is_whitespace());
    let word = first.split(|c: char| c.is_whitespace() || ",]}".contains(c)).next().unwrap_or_default();
    word.is_empty() || word.starts_with('"') || is_json_literal(word)
}

fn is_json_literal(word: &str) -> bool {
    matches!(word, "true" | "false" | "null") || word.parse::<serde_json::Number>().is_ok()
}

/// Watches YAML's reading of the text.
#[derive(Clone, Copy)]
pub(super) struct Guard<'a> {
    text: &'a str,
    begins_as_json: bool,
}

impl Guard<'_> {
    pub(super) fn check(self, event: &Event<'_>, span: &Span) -> Result<(), String> {
        let written = span.start.byte_offset().and_then(|at| self.text.get(at..));
        let is_written_as = |first: char| written.is_none_or(|rest| rest.starts_with(first));
        let is_broken_json = match event {
            Event::Scalar { value, style: ScalarStyle::Plain { .. }, .. } => {
                if holds_comment(value) {
                    return Err("it is not JSON, and YAML takes `//` and `/*` for text; write the comment \
                        with `#`, or put the text in quotes"
                        .into());
                }
                // The parser gives `~` for a value that is missing.
                (value == "~" && !is_written_as('~')) || joins_values(value)
            }
            // `["a": 1]` lacks its braces.
            Event::MappingStart { .. } => !is_written_as('{'),
            _ => false,
        };
        if is_broken_json && self.begins_as_json {
            return Err("it is not valid JSON".into());
        }
        Ok(())
    }
}

/// Whether text without quotes holds a comment, and not only a URL or a pattern like `GET /*/items`.
fn holds_comment(plain: &str) -> bool {
    let is_one_word = !plain.contains(char::is_whitespace);
    if is_one_word && plain.starts_with("//") {
        // `//cdn.example.com` is an address.
        return !plain.contains('.');
    }
    let follows_literal = |mark| plain.split_once(mark).is_some_and(|(before, _)| is_json_literal(before));
    let opens_block = |word: &str| word.starts_with("/*") && !word.starts_with("/*/");
    let closes_block = plain.split_whitespace().any(|word| word.ends_with("*/"));
    follows_literal("//")
        || follows_literal("/*")
        || plain.starts_with("/* ")
        || plain.split_whitespace().any(|word| word.starts_with("//") || (closes_block && opens_block(word)))
}

/// Whether text without quotes is several JSON values, or one in the wrong quotes.
fn joins_values(plain: &str) -> bool {
    plain.contains(['"', '“', '”'])
        || (plain.contains(char::is_whitespace) && plain.split_whitespace().all(is_json_literal))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn read(text: &str) -> Result<Value, Flaw> {
        crate::document::parse(text.as_bytes(), Numbers::Nearest, &Limits::default())
    }

    #[test]
    fn a_comment_anywhere_changes_nothing() {
        let tokens =
            ["", "{", "\"a\"", ":", "[", "1", ",", "\"//\"", ",", "]", ",", "\"b\"", ":", "true", "}"];
        for comment in ["// it's \"so\": {[, \n", "/* a,\n b: */", "/**/", "//\r\n", " # no\n"] {
            for at in 1..=tokens.len() {
                let text = format!("{}{comment}{}", tokens[..at].concat(), tokens[at..].concat());
                assert_eq!(read(&text), Ok(json!({ "a": [1, "//"], "b": true })), "{text}");
            }
        }
    }

    #[test]
    fn broken_json_is_refused_at_its_own_line() {
        for fault in [
            "\"a\": 1\n\"b\": 2",
            "\"a\": [1\n2]",
            "\"a\": [true\n\"b\"]",
            "\n\"a\", \"b\": 2",
            "\n\"a\": , \"b\": 2",
            "\n\"a\": [\"b\": 2]",
            "\n“a”: 1",
            "\n\u{A0}\"a\": 1",
            "\n/* open \"a\": 1",
            "// why\n'a': 1",
        ] {
            let text = format!("/* one\ntwo */ {{\"z\": 0,\n{fault}}}");
            let (reason, place) = read(&text).unwrap_err();
            assert!(reason.contains("not valid JSON"), "{text}: {reason}");
            assert_eq!(place.unwrap().0, 4, "{text}");
        }
    }

    #[test]
    fn flow_style_is_still_yaml() {
        let text =
            "# top\n{baseUrl: http://x, # why\n a: {POST /*/filter: 'it''s', GET /*: //x.test, /*/b: }}";
        let inner = json!({ "POST /*/filter": "it's", "GET /*": "//x.test", "/*/b": null });
        assert_eq!(read(text), Ok(json!({ "baseUrl": "http://x", "a": inner })));
        assert_eq!(
            read("{\"a\": http://x, 'b': {c: ~}}"),
            Ok(json!({ "a": "http://x", "b": { "c": null } }))
        );
    }

    #[test]
    fn flow_style_does_not_take_a_comment_for_text() {
        for text in ["{a: 1,\n// why\nb: 2}", "{a: x // why\n}", "{a: 1, /* why */ b: 2}", "{a: 1//why\n}"] {
            assert!(read(text).unwrap_err().0.contains("comment"), "{text}");
        }
    }

    #[test]
    fn a_quote_in_a_comment_hides_no_nesting() {
        let text = format!("[ // \"\n{}", "[".repeat(100_000));
        assert!(read(&text).unwrap_err().0.contains("nesting limit"));
    }
}
