//! Whom a release breaks, among those who really use the API.

use std::fmt::Write;

use serde::{Deserialize, Serialize};

use super::Break;
use super::report::escape;
use crate::text::one_line;

const LINES_SHOWN: usize = 15;

/// What a release would break.
#[derive(Clone, Debug, Default, Deserialize, PartialEq, Serialize)]
#[serde(default)]
pub struct Impact {
    /// How far back calls and scripts were looked for.
    pub days: u32,
    /// Operations with a breaking change that were called, the busiest first.
    pub operations: Vec<Called>,
    /// Scripts that pass the check before a run now, and would not.
    pub scripts: Vec<BrokenScript>,
    /// Workflows that would fail.
    pub workflows: Vec<BrokenWorkflow>,
    /// What could not be checked, and why.
    pub unchecked: Vec<String>,
}

/// An operation with a breaking change, and who called it.
#[derive(Clone, Debug, Deserialize, PartialEq, Serialize)]
#[allow(missing_docs)]
pub struct Called {
    pub operation: String,
    pub breaks: Vec<Break>,
    pub calls: i64,
    pub callers: Vec<Calls>,
}

/// One caller's calls.
#[derive(Clone, Debug, Deserialize, PartialEq, Serialize)]
#[allow(missing_docs)]
pub struct Calls {
    pub id: String,
    pub name: String,
    pub calls: i64,
}

/// A script, by its latest run.
#[derive(Clone, Debug, Deserialize, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
#[allow(missing_docs)]
pub struct BrokenScript {
    pub run_id: String,
    /// The names of those who ran it.
    pub callers: Vec<String>,
    pub intent: Option<String>,
    pub problem: String,
}

/// A workflow, and the first thing that goes wrong.
#[derive(Clone, Debug, Deserialize, PartialEq, Serialize)]
#[allow(missing_docs)]
pub struct BrokenWorkflow {
    pub source: String,
    pub name: String,
    pub problem: String,
}

impl Impact {
    fn summary(&self) -> String {
        match (self.operations.len(), self.scripts.len(), self.workflows.len()) {
            (0, 0, 0) => format!("Nothing that was used in the last {} days breaks.", self.days),
            (operations, scripts, workflows) => {
                format!(
                    "Of what was used in the last {} days, this breaks {operations} operation(s), {scripts} script(s) and {workflows} workflow(s).",
                    self.days
                )
            }
        }
    }

    fn sections(&self) -> impl Iterator<Item = (&'static str, Vec<String>)> {
        let called = |one: &Called| {
            let callers: Vec<_> =
                one.callers.iter().map(|caller| format!("{} ({})", caller.name, caller.calls)).collect();
            format!("`{}`: {} call(s), by {}", one.operation, one.calls, callers.join(", "))
        };
        let sections: [(_, Vec<String>); 4] = [
            ("Called operations", self.operations.iter().map(called).collect()),
            (
                "Scripts",
                self.scripts
                    .iter()
                    .map(|one| format!("`{}` by {}: {}", one.run_id, one.callers.join(", "), one.problem))
                    .collect(),
            ),
            (
                "Workflows",
                self.workflows
                    .iter()
                    .map(|one| format!("`{}` of {}: {}", one.name, one.source, one.problem))
                    .collect(),
            ),
            ("Not checked", self.unchecked.clone()),
        ];
        sections.into_iter().filter(|(_, lines)| !lines.is_empty()).map(|(title, lines)| {
            let rest = (lines.len() > LINES_SHOWN).then(|| format!("and {} more", lines.len() - LINES_SHOWN));
            (title, lines.iter().take(LINES_SHOWN).map(|line| one_line(line, 200)).chain(rest).collect())
        })
    }

    /// For a terminal.
    pub fn to_text(&self) -> String {
        self.sections().fold(self.summary() + "\n", |out, (title, lines)| {
            format!("{out}\n{title}\n  {}\n", lines.join("\n  "))
        })
    }

    /// For a pull request. Users' text cannot become markup, links or mentions.
    pub fn to_markdown(&self) -> String {
        let mut out = format!("## Impact\n\n**{}**\n", self.summary());
        for (title, lines) in self.sections() {
            let _ = writeln!(out, "\n### {title}\n");
            out.extend(lines.iter().map(|line| format!("- {}\n", escape(line))));
        }
        out
    }
}
