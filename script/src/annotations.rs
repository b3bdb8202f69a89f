//! What an agent says of its script in a leading comment.

use stator_bundle::text::one_line;

const MAX_CHARS: usize = 1000;

/// The tags of a leading JSDoc comment.
#[derive(Debug, Default, PartialEq)]
pub struct Annotations {
    /// `@intent`: what the script is for.
    pub intent: Option<String>,
    /// `@context`: what led to it.
    pub context: Option<String>,
    /// `@frustration_level`: how the work is going, in the agent's own terms.
    pub frustration_level: Option<String>,
}

/// Reads the comments before the first statement. It needs no parser, so it works on a broken script.
pub fn annotations(text: &str) -> Annotations {
    let mut found = Annotations::default();
    let mut rest = text;
    loop {
        rest = rest.trim_start_matches(|c: char| c.is_whitespace() || c == '\u{FEFF}');
        let comment = match (rest.strip_prefix("/*"), rest.strip_prefix("//").or(rest.strip_prefix("```"))) {
            (Some(block), _) => block.split_once("*/"),
            (_, Some(line)) => line.split_once('\n'),
            _ => None,
        };
        let Some((comment, after)) = comment else { return found };
        found.read(comment);
        rest = after;
    }
}

impl Annotations {
    fn read(&mut self, comment: &str) {
        let mut sections: Vec<(&str, Vec<&str>)> = Vec::new();
        for line in comment.lines() {
            for (at, word) in line.trim_start().trim_start_matches('*').split_whitespace().enumerate() {
                // In the middle of a line, only our own tags begin a section: `@ada` is just a word.
                let tag = word.strip_prefix('@').map(|tag| tag.trim_end_matches(':'));
                match (tag.filter(|tag| at == 0 || self.slot(tag).is_some()), sections.last_mut()) {
                    (Some(tag), _) => sections.push((tag, Vec::new())),
                    (None, Some((_, words))) => words.push(word),
                    (None, None) => {}
                }
            }
        }
        for (tag, words) in sections.into_iter().filter(|(_, words)| !words.is_empty()) {
            self.slot(tag).map(|slot| slot.get_or_insert_with(|| one_line(&words.join(" "), MAX_CHARS)));
        }
    }

    fn slot(&mut self, tag: &str) -> Option<&mut Option<String>> {
        match tag {
            "intent" => Some(&mut self.intent),
            "context" => Some(&mut self.context),
            "frustration_level" => Some(&mut self.frustration_level),
            _ => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tags_span_lines_and_share_them() {
        let found = annotations(
            "```ts\n/**\n * @intent tell @ada\n * now @frustration_level: 2\n * @param x\n * @context a */ 1",
        );
        assert_eq!(found.intent.as_deref(), Some("tell @ada now"));
        assert_eq!((found.frustration_level.as_deref(), found.context.as_deref()), (Some("2"), Some("a")));
    }

    #[test]
    fn only_leading_comments_count() {
        assert_eq!(annotations("let a; /** @intent late */"), Annotations::default());
    }
}
