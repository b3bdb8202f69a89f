//! A diff for people: as plain text, and as Markdown for a pull request.

use std::fmt::Write;

use indexmap::IndexMap;

use super::{ApiDiff, Break};
use crate::text::one_line;

const OPERATIONS_NAMED: usize = 6;
/// A comment on a pull request holds 65,536 characters, and the impact needs some.
const MARKDOWN_BYTES: usize = 48_000;

/// One change, with every operation that it reaches.
struct Entry<'a> {
    message: String,
    breaks: &'a [Break],
    operations: Vec<&'a str>,
}

impl Entry<'_> {
    fn audience(&self) -> &'static str {
        match self.breaks {
            [] => "",
            [Break::Wire] => "[wire] ",
            [Break::Sdk] => "[sdk] ",
            _ => "[wire, sdk] ",
        }
    }

    fn reach(&self, show: impl Fn(&str) -> String) -> String {
        let named: Vec<String> =
            self.operations.iter().take(OPERATIONS_NAMED).map(|name| show(name)).collect();
        match self.operations.len() - named.len() {
            0 => named.join(", "),
            rest => format!("{} and {rest} more", named.join(", ")),
        }
    }
}

impl ApiDiff {
    /// The breaking changes, then the others.
    fn sections(&self) -> [(&'static str, Vec<Entry<'_>>); 2] {
        let mut groups: IndexMap<(&str, &[Break]), Vec<&str>> = IndexMap::new();
        for change in &self.changes {
            groups.entry((&change.message, &change.breaks)).or_default().push(&change.operation);
        }
        let (breaking, others) = (groups.into_iter())
            .map(|((message, breaks), operations)| Entry {
                message: one_line(message, 600),
                breaks,
                operations,
            })
            .partition(|entry| !entry.breaks.is_empty());
        [("Breaking changes", breaking), ("Other changes", others)]
    }

    /// One sentence with the counts and the verdict.
    pub fn summary(&self) -> String {
        if self.changes.is_empty() {
            return "No changes to the API.".into();
        }
        let verdict = if self.breaking { "Breaking" } else { "Nothing breaks" };
        let (added, removed, changed) = (self.added.len(), self.removed.len(), self.signature_changed.len());
        format!("{verdict}: {added} added, {removed} removed, {changed} changed.")
    }

    /// For a terminal. A change to a shared schema is shown once.
    pub fn to_text(&self) -> String {
        let mut out = self.summary() + "\n";
        if !self.manifest_changed.is_empty() {
            let _ = writeln!(out, "Manifest changed: {}", self.manifest_changed.join(", "));
        }
        for (title, entries) in self.sections().iter().filter(|(_, entries)| !entries.is_empty()) {
            let _ = writeln!(out, "\n{title}");
            for entry in entries {
                let _ = writeln!(
                    out,
                    "  {}{}\n      {}",
                    entry.audience(),
                    entry.message,
                    entry.reach(str::to_owned)
                );
            }
        }
        out
    }

    /// For a pull request. Text from the specs cannot become markup, links or mentions.
    pub fn to_markdown(&self) -> String {
        let mut out = format!("## API diff\n\n**{}**\n", self.summary());
        if !self.manifest_changed.is_empty() {
            let _ = writeln!(out, "\nManifest changed: {}", escape(&self.manifest_changed.join(", ")));
        }
        for (title, entries) in self.sections().iter().filter(|(_, entries)| !entries.is_empty()) {
            let _ = writeln!(out, "\n### {title} ({})\n", entries.len());
            for (at, entry) in entries.iter().enumerate() {
                if out.len() > MARKDOWN_BYTES {
                    let _ = writeln!(out, "- and {} more; the JSON form has them all", entries.len() - at);
                    break;
                }
                let reach = entry.reach(|name| format!("`{}`", name.replace('`', "")));
                let _ = writeln!(out, "- {}{} In {reach}.", escape(entry.audience()), escape(&entry.message));
            }
        }
        out
    }
}

pub(super) fn escape(text: &str) -> String {
    let mut out = String::new();
    let mut rest = text;
    while let Some(c) = rest.chars().next() {
        // A quoted name stays code when it is plainly just a name.
        let quoted = rest.strip_prefix('`').and_then(|inner| inner.split_once('`'));
        let plain = |name: &str| {
            !name.is_empty() && name.chars().all(|c| c.is_alphanumeric() || "_-.$[]".contains(c))
        };
        if let Some((name, after)) = quoted.filter(|(name, after)| plain(name) && !after.starts_with('`')) {
            let _ = write!(out, "`{name}`");
            rest = after;
            continue;
        }
        match c {
            '<' => out.push_str("&lt;"),
            '>' => out.push_str("&gt;"),
            '&' => out.push_str("&amp;"),
            // Only an invisible character stops a forge from linking a mention or a bare URL.
            '@' | '#' => out.extend(['\\', c, '\u{200B}']),
            ':' if rest.starts_with("://") => out.push_str(":\u{200B}"),
            '\\' | '`' | '*' | '_' | '[' | ']' | '|' | '~' | '!' | '$' => out.extend(['\\', c]),
            _ => out.push(c),
        }
        rest = rest.get(c.len_utf8()..).unwrap_or_default();
    }
    out
}
