//! Refuses absurd nesting before the parser sees it.
//!
//! The stack is safe without this, since it is sized to the text. But TypeScript is parsed by trial,
//! and nested trials cost time and memory out of all proportion.

/// Levels of brackets.
pub(crate) const MAX_NESTING: usize = 400;
/// Unclosed `<` in one expression, each of which the parser tries as the start of type arguments.
const MAX_ANGLES: usize = 64;

/// The offset at which `text` nests too deeply.
pub(crate) fn too_deep(text: &str) -> Option<usize> {
    let bytes = text.as_bytes();
    // Each open bracket, with the number of unclosed angles before it.
    let mut open: Vec<(u8, usize)> = Vec::new();
    let (mut at, mut angles, mut previous) = (0, 0, b';');
    while let Some(&byte) = bytes.get(at) {
        let outer_angles = open.last().map_or(0, |(_, angles)| *angles);
        let mut token = byte;
        match (byte, bytes.get(at + 1)) {
            (b'/', Some(b'/')) => (at, token) = (find(bytes, at, b"\n"), previous),
            (b'/', Some(b'*')) => (at, token) = (find(bytes, at + 2, b"*/") + 1, previous),
            (b'/', _) if b"(,=:[!&|?{;".contains(&previous) => at = end_of_literal(bytes, at),
            (b'"' | b'\'', _) => at = end_of_literal(bytes, at),
            (b'`' | b'}', _) if byte == b'`' || open.last().is_some_and(|(bracket, _)| *bracket == b'`') => {
                open.truncate(open.len() - usize::from(byte == b'}'));
                at = end_of_literal_from(bytes, at, b'`');
                open.extend((bytes.get(at) == Some(&b'{')).then_some((b'`', angles)));
            }
            (b'(' | b'[' | b'{', _) => open.push((byte, angles)),
            (b')' | b']' | b'}', _) => angles = open.pop().map_or(0, |(_, before)| before),
            (b'<', next) if next != Some(&b'=') => angles += 1,
            (b'>', _) if previous != b'=' => angles = angles.saturating_sub(1).max(outer_angles),
            // None of these can be inside type arguments.
            (b';', _) | (b'&', Some(b'&')) | (b'|', Some(b'|')) => angles = outer_angles,
            (b'\n', _)
                if !b"<,|&".contains(&previous) && !text.get(at..)?.trim_start().starts_with(['<', ',']) =>
            {
                (angles, token) = (outer_angles, previous);
            }
            _ if byte.is_ascii_whitespace() => token = previous,
            _ => {}
        }
        if open.len() > MAX_NESTING || angles > MAX_ANGLES {
            return Some(at);
        }
        if byte == b'\n' {
            at += bytes[at + 1..].iter().take_while(|byte| byte.is_ascii_whitespace()).count();
        }
        (at, previous) = (at + 1, token);
    }
    None
}

fn find(bytes: &[u8], from: usize, needle: &[u8]) -> usize {
    let found =
        bytes.get(from..).and_then(|rest| rest.windows(needle.len()).position(|window| window == needle));
    found.map_or(bytes.len(), |offset| from + offset)
}

fn end_of_literal(bytes: &[u8], start: usize) -> usize {
    end_of_literal_from(bytes, start, bytes[start])
}

/// The offset of the byte that ends a string, a regular expression or a piece of a template.
fn end_of_literal_from(bytes: &[u8], start: usize, quote: u8) -> usize {
    let (mut at, mut in_class) = (start + 1, false);
    while let Some(&byte) = bytes.get(at) {
        match byte {
            b'\\' => at += 1,
            b'$' if quote == b'`' && bytes.get(at + 1) == Some(&b'{') => return at + 1,
            b'[' | b']' if quote == b'/' => in_class = byte == b'[',
            b'\n' if quote != b'`' => break,
            _ if byte == quote && !in_class => break,
            _ => {}
        }
        at += 1;
    }
    at
}
