//! Changes to source text that keep every line where it was.

use oxc::span::Span;

#[derive(Debug, Default)]
pub(crate) struct Edits {
    /// Text to put in at an offset, and how many bytes from there to blank out.
    list: Vec<(usize, String, usize)>,
}

impl Edits {
    pub(crate) fn insert(&mut self, at: u32, text: impl Into<String>) {
        self.add(at, text.into(), 0);
    }

    pub(crate) fn blank(&mut self, span: Span) {
        // The semicolon keeps the neighbours from running together.
        self.add(span.start, ";".into(), span.size() as usize);
    }

    pub(crate) fn replace(&mut self, span: Span, text: impl Into<String>) {
        self.add(span.start, text.into(), span.size() as usize);
    }

    fn add(&mut self, at: u32, text: String, blanked: usize) {
        let index = self.list.partition_point(|(other, ..)| *other <= at as usize);
        self.list.insert(index, (at as usize, text, blanked));
    }

    pub(crate) fn apply(&self, source: &str) -> String {
        let (mut out, mut done) = (String::with_capacity(source.len() + 64), 0);
        for (at, text, blanked) in &self.list {
            let at = done.max(*at);
            out.extend([source.get(done..at).unwrap_or_default(), text]);
            done = at + blanked;
            out.extend(
                source
                    .get(at..done)
                    .unwrap_or_default()
                    .bytes()
                    .map(|byte| if byte == b'\n' { '\n' } else { ' ' }),
            );
        }
        out + source.get(done..).unwrap_or_default()
    }

    /// The offset in the source of `column` in the edited line that starts at `line_start`.
    pub(crate) fn undo(&self, line_start: usize, column: usize) -> usize {
        let on_line = self.list.iter().filter(|(at, ..)| *at >= line_start);
        on_line.fold(line_start + column, |offset, (at, text, _)| {
            if *at < offset { offset.saturating_sub(text.len()).max(*at) } else { offset }
        })
    }
}
