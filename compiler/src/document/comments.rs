//! Comments and trailing commas in JSON.

use std::borrow::Cow;
use std::ops::Range;

use stator_bundle::text::json_string_end;

/// `text` with spaces in place of its comments and trailing commas. Every other byte stays where it is,
/// so a parser's positions are those of the original, and numbers keep their digits.
pub fn strict_json(text: &str) -> Cow<'_, str> {
    let bytes = text.as_bytes();
    let mut extras = Vec::new();
    let mut open_comma = None;
    let mut after_value = false;
    let mut at = 0;
    while let Some(&byte) = bytes.get(at) {
        if byte.is_ascii_whitespace() {
            at += 1;
            continue;
        }
        if let Some(end) = comment_end(bytes, at) {
            extras.push(at..end);
            at = end;
            continue;
        }
        if byte == b'/' {
            // The text is no JSON from here on, and looking for more comments would take quadratic time.
            break;
        }
        if let (Some(comma), b']' | b'}') = (open_comma, byte) {
            extras.push(comma..comma + 1);
        }
        open_comma = (byte == b',' && after_value).then_some(at);
        after_value = !matches!(byte, b'[' | b'{' | b',' | b':');
        if byte == b'"' {
            at = json_string_end(bytes, at);
        }
        at += 1;
    }
    blanked(text, extras)
}

/// What follows the comments, and any `---` of YAML, at the start of `text`.
pub(super) fn after_header(text: &str) -> &str {
    let mut rest = text.trim_start();
    loop {
        let end = if rest.starts_with("---") { Some(3) } else { comment_end(rest.as_bytes(), 0) };
        match end.and_then(|end| rest.get(end..)) {
            Some(after) => rest = after.trim_start(),
            None => return rest,
        }
    }
}

/// `text` with spaces in place of all that [`after_header`] skips.
pub(super) fn without_header(text: &str) -> Cow<'_, str> {
    let length = text.len() - after_header(text).len();
    blanked(text, (length > 0).then_some(0..length).into_iter().collect())
}

/// The end of the comment that starts at `at`. One that is never closed is left for the parser to refuse.
fn comment_end(bytes: &[u8], at: usize) -> Option<usize> {
    let rest = bytes.get(at..)?;
    match rest {
        [b'/', b'/', ..] | [b'#', ..] => Some(at + memchr::memchr2(b'\n', b'\r', rest).unwrap_or(rest.len())),
        [b'/', b'*', inside @ ..] => Some(at + memchr::memmem::find(inside, b"*/")? + 4),
        _ => None,
    }
}

fn blanked(text: &str, ranges: Vec<Range<usize>>) -> Cow<'_, str> {
    if ranges.is_empty() {
        return Cow::Borrowed(text);
    }
    let mut bytes = text.as_bytes().to_vec();
    for range in ranges {
        for byte in bytes.get_mut(range).unwrap_or_default() {
            if !matches!(byte, b'\n' | b'\r') {
                *byte = b' ';
            }
        }
    }
    // Each range holds whole characters, so the rest is still UTF-8.
    String::from_utf8(bytes).map_or(Cow::Borrowed(text), Cow::Owned)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn comments_and_trailing_commas_become_spaces() {
        assert_eq!(strict_json("[1, /* é\n */ 2, // \"x\n]"), "[1,      \n    2       \n]");
        assert_eq!(strict_json("{\"a\": 1,} # end"), "{\"a\": 1 }      ");
    }

    #[test]
    fn strings_and_real_faults_are_left_alone() {
        for text in [r#"["http://x", "/* \" */", "a,]", "a # b"]"#, "[,]", "[1,,]", "{\"a\":,}", "[1 /* open"]
        {
            assert_eq!(strict_json(text), text);
        }
    }

    #[test]
    fn a_header_is_skipped() {
        assert_eq!(after_header("// a\n/* b */ # c\n---\n{}"), "{}");
        assert_eq!(after_header("/*/filter: x"), "/*/filter: x");
    }
}
