//! Text as the other modules need it: split into words, shortened, compared and quoted.

use std::borrow::Cow;

/// The words of an identifier or a sentence: `getHTTPProxy_v2` gives `get`, `HTTP`, `Proxy`, `v2`.
pub fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_alphanumeric()).flat_map(|mut run| {
        std::iter::from_fn(move || {
            let (word, rest) = run.split_at(first_word_len(run));
            run = rest;
            (!word.is_empty()).then_some(word)
        })
    })
}

fn first_word_len(run: &str) -> usize {
    let mut chars = run.char_indices();
    let Some((_, mut previous)) = chars.next() else { return 0 };
    while let Some((at, c)) = chars.next() {
        if c.is_uppercase() {
            let mut ahead = chars.clone().map(|(_, c)| c);
            let (next, after) = (ahead.next(), ahead.next());
            // The `s` of `IDs` or `URLsFor` belongs to the acronym.
            let plural = next == Some('s') && !after.is_some_and(char::is_lowercase);
            if !previous.is_uppercase() || (next.is_some_and(char::is_lowercase) && !plural) {
                return at;
            }
        }
        previous = c;
    }
    run.len()
}

/// `text` in lower case with only its letters and digits, so that spellings of one name compare equal.
pub fn squash(text: &str) -> String {
    text.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// At most `max` characters of `text`, ending in `…` when something was left out.
pub fn clip(text: &str, max: usize) -> Cow<'_, str> {
    if text.len() <= max || text.chars().nth(max).is_none() {
        return Cow::Borrowed(text);
    }
    Cow::Owned(text.chars().take(max.saturating_sub(1)).chain((max > 0).then_some('…')).collect())
}

/// `text` on one line of at most `max` characters.
pub fn one_line(text: &str, max: usize) -> String {
    let mut line = String::new();
    for word in text.split(|c: char| c.is_whitespace() || c.is_control()).filter(|word| !word.is_empty()) {
        if line.len() > max.saturating_mul(4) {
            break;
        }
        if !line.is_empty() {
            line.push(' ');
        }
        line.push_str(word);
    }
    clip(&line, max).into_owned()
}

/// The candidates that `wrong` is most likely a slip for, best first.
pub fn nearest<'a>(wrong: &str, candidates: impl IntoIterator<Item = &'a str>, most: usize) -> Vec<&'a str> {
    let wrong = squash(&clip(wrong, 200));
    let mut scored: Vec<(f64, &str)> = candidates
        .into_iter()
        .map(|candidate| (similarity(&wrong, &squash(candidate)), candidate))
        .filter(|(score, _)| *score >= 0.5)
        .collect();
    scored.sort_by(|a, b| b.0.total_cmp(&a.0).then(a.1.cmp(b.1)));
    let best = scored.first().map_or(0.0, |(score, _)| *score);
    scored.into_iter().take(most).filter(|(score, _)| *score >= best - 0.15).map(|(_, name)| name).collect()
}

fn similarity(a: &str, b: &str) -> f64 {
    let edits = strsim::normalized_damerau_levenshtein(a, b);
    let contained = a.len().min(b.len()) >= 3 && (a.contains(b) || b.contains(a));
    if contained { 0.5 + edits / 2.0 } else { edits }
}

/// Whether `name` can follow a dot in JavaScript.
pub fn is_identifier(name: &str) -> bool {
    let allowed = |c: char| c.is_ascii_alphanumeric() || c == '_' || c == '$';
    name.chars().all(allowed) && name.chars().next().is_some_and(|c| !c.is_ascii_digit())
}

/// `text` as a JavaScript string literal.
pub fn quote(text: &str) -> String {
    serde_json::Value::from(text).to_string().replace('\u{2028}', "\\u2028").replace('\u{2029}', "\\u2029")
}

/// `name` as a key in an object literal or type.
pub fn property_key(name: &str) -> Cow<'_, str> {
    if is_identifier(name) { Cow::Borrowed(name) } else { Cow::Owned(quote(name)) }
}

/// The offset at which JSON text first nests deeper than `limit`. Checked before a parser recurses.
pub fn json_nesting_exceeds(json: &[u8], limit: usize) -> Option<usize> {
    let (mut depth, mut at) = (0usize, 0);
    while let Some(byte) = json.get(at) {
        match byte {
            b'"' => at = json_string_end(json, at),
            b'[' | b'{' if depth == limit => return Some(at),
            b'[' | b'{' => depth += 1,
            b']' | b'}' => depth = depth.saturating_sub(1),
            _ => {}
        }
        at += 1;
    }
    None
}

/// The offset of the quote that closes the JSON string opened at `open`, or the end of the text.
pub fn json_string_end(json: &[u8], open: usize) -> usize {
    let mut at = open + 1;
    while let Some(found) = json.get(at..).and_then(|rest| memchr::memchr2(b'"', b'\\', rest)) {
        at += found;
        if json[at] == b'"' {
            return at;
        }
        at += 2;
    }
    json.len()
}

/// Programs that cut text by UTF-16 units leave half an emoji behind, which no string can hold.
pub fn without_lone_surrogates(json: &[u8]) -> Vec<u8> {
    let unit = |at: usize| {
        let digits = json.get(at..at + 6)?.strip_prefix(b"\\u")?;
        u16::from_str_radix(std::str::from_utf8(digits).ok()?, 16).ok()
    };
    let (mut out, mut at) = (json.to_vec(), 0);
    while let Some(found) = json.get(at..).and_then(|rest| rest.iter().position(|byte| *byte == b'\\')) {
        at += found;
        match (unit(at), unit(at + 6)) {
            (Some(0xD800..=0xDBFF), Some(0xDC00..=0xDFFF)) => at += 6,
            (Some(0xD800..=0xDFFF), _) => out[at..at + 6].copy_from_slice(b"\\ufffd"),
            _ => {}
        }
        at += 2;
    }
    out
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn identifiers_split_into_words() {
        let split = |text| words(text).collect::<Vec<_>>();
        assert_eq!(split("getHTTPProxy_v2"), ["get", "HTTP", "Proxy", "v2"]);
        assert_eq!(split("listIDsFor/größeÄnderung"), ["list", "IDs", "For", "größe", "Änderung"]);
        assert!(split("--").is_empty());
    }

    #[test]
    fn clipping_counts_characters() {
        assert_eq!(clip("größe", 5), "größe");
        assert_eq!(clip("größer", 5), "größ…");
        assert_eq!(one_line(" a\n\u{2028}b ", 9), "a b");
    }

    #[test]
    fn the_nearest_name_is_found() {
        assert_eq!(nearest("limt", ["tag", "limit", "ids"], 1), ["limit"]);
        assert_eq!(nearest("per_page", ["perPage", "page"], 1), ["perPage"]);
        assert!(nearest("zebra", ["tag", "limit"], 1).is_empty());
    }

    #[test]
    fn nesting_ignores_strings() {
        assert_eq!(json_nesting_exceeds(br#"[["[[\"[["]]"#, 2), None);
        assert_eq!(json_nesting_exceeds(b"[[[]]]", 2), Some(2));
    }
}
