//! Sums up a run's writes by operation, and names each one that is not plainly done.

use std::collections::HashMap;

use stator_bundle::text::clip;
use stator_proto::{CallOutcome, CallRecord, Outcome, WriteNote};

/// Up to this many alike get a line each.
const LISTED: usize = 3;
/// The room for naming writes that are done, where nothing has to be mended.
const BRIEF_CHARS: usize = 160;

/// In the order in which they are told: those that need checking come first.
#[derive(Clone, Copy, Eq, Hash, Ord, PartialEq, PartialOrd)]
enum State {
    Unknown,
    Failed,
    Unsent,
    /// The API has taken it on, and may not have finished.
    Accepted,
    Done,
}

impl State {
    fn name(self) -> &'static str {
        match self {
            Self::Unknown => "unknown",
            Self::Failed => "failed",
            Self::Unsent => "not sent",
            Self::Accepted => "accepted",
            Self::Done => "done",
        }
    }
}

struct Write<'a> {
    state: State,
    call: &'a CallRecord,
    note: &'a WriteNote,
    /// Its place among the writes to its operation, from 1.
    number: usize,
    /// Its operation has other writes to the same path.
    shares_path: bool,
}

pub(super) struct Summary {
    pub title: String,
    pub lines: Vec<String>,
}

fn writes<'a>(outcome: &'a Outcome, blank: &'a WriteNote) -> Vec<Write<'a>> {
    let notes: HashMap<u32, &WriteNote> = outcome.write_notes.iter().map(|note| (note.seq, note)).collect();
    let unsent = outcome.write_notes.iter().filter_map(|note| note.unsent.as_ref());
    let mut calls: Vec<&CallRecord> = outcome.calls.iter().filter(|call| call.write).chain(unsent).collect();
    calls.sort_by_key(|call| call.seq);
    let mut at_path: HashMap<(&str, &str), usize> = HashMap::new();
    for call in &calls {
        *at_path.entry((&call.operation, &call.path)).or_default() += 1;
    }
    let mut numbers: HashMap<&str, usize> = HashMap::new();
    let mut writes = Vec::new();
    for call in calls {
        let note = notes.get(&call.seq).copied().unwrap_or(blank);
        let state = match call.outcome() {
            _ if note.unsent.is_some() => State::Unsent,
            CallOutcome::Done if call.status == Some(202) => State::Accepted,
            CallOutcome::Done => State::Done,
            CallOutcome::Failed => State::Failed,
            CallOutcome::Unknown => State::Unknown,
        };
        let number = numbers.entry(&call.operation).or_default();
        *number += 1;
        let shares_path = at_path[&(call.operation.as_str(), call.path.as_str())] > 1;
        writes.push(Write { state, call, note, number: *number, shares_path });
    }
    writes
}

/// `1, 2, 3, 7` as `1–3, 7`, also where the numbers follow a `#`.
fn with_ranges(names: Vec<String>) -> Vec<String> {
    let number = |name: &str| {
        let digits = name.trim_start_matches('#');
        digits.parse::<u64>().ok().filter(|number| number.to_string() == digits)
    };
    let mut runs: Vec<Vec<String>> = Vec::new();
    for name in names {
        let before = runs.last().and_then(|run| number(run.last()?)?.checked_add(1));
        match runs.last_mut() {
            Some(run) if before.is_some() && before == number(&name) => run.push(name),
            _ => runs.push(vec![name]),
        }
    }
    let spell = |run: Vec<String>| match run.as_slice() {
        [first, _, .., last] => vec![format!("{first}–{last}")],
        _ => run,
    };
    runs.into_iter().flat_map(spell).collect()
}

/// As many of `names` as fit, and a count of the rest.
fn within(names: &[String], room: usize) -> String {
    let mut used = 0;
    let fitting = names.iter().take_while(|name| {
        used += name.chars().count() + 2;
        used <= room
    });
    let mut shown: Vec<String> = fitting.cloned().collect();
    if shown.len() < names.len() {
        shown.push("…".into());
    }
    shown.join(", ")
}

/// The path that all of `group` share, with `…` where they differ, and what each has there.
fn differences(group: &[&Write<'_>]) -> (String, Vec<String>) {
    let paths: Vec<Vec<&str>> = group.iter().map(|write| write.call.path.split('/').collect()).collect();
    let first = &paths[0];
    let shortest = paths.iter().map(Vec::len).min().unwrap_or(0);
    let head = (0..shortest).take_while(|at| paths.iter().all(|path| path[*at] == first[*at])).count();
    if paths.iter().all(|path| path.len() == head) {
        return (first.join("/"), vec![String::new(); group.len()]);
    }
    let is_shared =
        |back: &usize| paths.iter().all(|path| path[path.len() - back] == first[first.len() - back]);
    let tail = (1..=shortest - head).take_while(is_shared).count();
    let pattern = [&first[..head], &["…"], &first[first.len() - tail..]].concat().join("/");
    (pattern, paths.iter().map(|path| path[head..path.len() - tail].join("/")).collect())
}

/// How much is said, from the most to the least.
#[derive(Clone, Copy)]
struct Detail {
    /// Writes that failed for different reasons get different lines.
    splits_reasons: bool,
    has_labels: bool,
    /// The room for naming the writes of a line that are done.
    done_chars: usize,
    /// And for those that are not.
    other_chars: usize,
    shows_made: bool,
}

impl Write<'_> {
    fn head(&self, count: &str, path: &str) -> String {
        let call = self.call;
        let status = call.status.map(|status| format!(" {status}")).unwrap_or_default();
        format!(
            "{}: {}{count} ({} {}){status}",
            self.state.name(),
            call.operation,
            call.method,
            clip(path, 120)
        )
    }

    /// What tells it from its like, beside its path.
    fn marks(&self, detail: Detail, needs_number: bool) -> Vec<String> {
        let made = Some(&self.note.made).filter(|made| !made.is_empty());
        let made = made.filter(|_| detail.shows_made || self.state == State::Accepted);
        let is_open = self.shares_path && self.state < State::Accepted;
        let mut marks = Vec::from_iter(made.cloned());
        marks.extend((is_open || (needs_number && made.is_none())).then(|| format!("#{}", self.number)));
        marks.extend(
            (is_open && detail.has_labels && !self.note.label.is_empty()).then(|| self.note.label.clone()),
        );
        marks
    }

    fn reason(&self) -> String {
        if self.note.reason.is_empty() { String::new() } else { format!(": {}", self.note.reason) }
    }

    fn line(&self, detail: Detail) -> String {
        let marks = self.marks(detail, false).join(" ");
        let marks = if marks.is_empty() { marks } else { format!(" [{marks}]") };
        format!("{}{marks}{}", self.head("", &self.call.path), self.reason())
    }
}

fn group_line(group: &[&Write<'_>], detail: Detail) -> String {
    let first = group[0];
    let (path, differing) = differences(group);
    let mut names = Vec::new();
    for (write, part) in group.iter().zip(differing) {
        let marks = write.marks(detail, part.is_empty() && detail.shows_made);
        let name = [part].into_iter().chain(marks).filter(|part| !part.is_empty()).collect::<Vec<_>>();
        names.extend((!name.is_empty()).then(|| name.join(" ")));
    }
    let room = if first.state == State::Done { detail.done_chars } else { detail.other_chars };
    let names =
        if names.is_empty() { String::new() } else { format!(" [{}]", within(&with_ranges(names), room)) };
    let varies = group.iter().any(|write| write.note.reason != first.note.reason);
    let head = first.head(&format!(" ×{}", group.len()), &path);
    format!("{head}{names}{}{}", first.reason(), if varies { " (and other reasons)" } else { "" })
}

fn lines(writes: &[Write<'_>], detail: Detail) -> Vec<String> {
    let mut groups: Vec<Vec<&Write<'_>>> = Vec::new();
    let mut places = HashMap::new();
    for write in writes {
        let call = write.call;
        let reason = if detail.splits_reasons { write.note.reason.as_str() } else { "" };
        let key = (write.state, &call.source, &call.operation, call.status, reason);
        let at = *places.entry(key).or_insert(groups.len());
        if at == groups.len() {
            groups.push(Vec::new());
        }
        groups[at].push(write);
    }
    let mut lines = Vec::new();
    for group in &groups {
        if group.len() <= LISTED && detail.has_labels {
            lines.extend(group.iter().map(|write| (write.state, write.call.seq, write.line(detail))));
        } else {
            lines.push((group[0].state, group[0].call.seq, group_line(group, detail)));
        }
    }
    lines.sort();
    lines.into_iter().map(|(_, _, line)| line).collect()
}

impl Summary {
    /// In at most about `room` characters.
    pub(super) fn of(outcome: &Outcome, room: usize) -> Self {
        let blank = WriteNote::default();
        let writes = writes(outcome, &blank);
        let mut counts = Vec::new();
        for state in [State::Done, State::Accepted, State::Failed, State::Unknown, State::Unsent] {
            let count = writes.iter().filter(|write| write.state == state).count();
            counts.extend((count > 0).then(|| format!("{count} {}", state.name())));
        }
        // After a failure the script's value is gone, and with it the ids that it would have given.
        let has_failed = outcome.failure.is_some();
        let full = Detail {
            splits_reasons: true,
            has_labels: true,
            done_chars: if has_failed { room } else { BRIEF_CHARS },
            other_chars: usize::MAX,
            shows_made: has_failed,
        };
        let merged = Detail { splits_reasons: false, done_chars: full.done_chars.min(room / 3), ..full };
        let bare = Detail { has_labels: false, done_chars: BRIEF_CHARS, ..merged };
        let cut = [2, 4, 16].map(|share| Detail { other_chars: room * 3 / 2 / share, ..bare });
        let mut fitted = Vec::new();
        for detail in [full, merged, bare].into_iter().chain(cut) {
            fitted = lines(&writes, detail);
            if fitted.iter().map(|line| line.chars().count() + 1).sum::<usize>() <= room {
                break;
            }
        }
        Self { title: format!("Writes ({}):", counts.join(", ")), lines: fitted }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn outcome(count: u32, path: impl Fn(u32) -> String, fails: impl Fn(u32) -> bool) -> Outcome {
        let mut outcome = Outcome::default();
        for seq in 1..=count {
            let mut call = CallRecord { seq, write: true, path: path(seq), ..CallRecord::default() };
            call.operation = "bins.put".into();
            call.method = "PUT".into();
            call.status = Some(if fails(seq) { 409 } else { 200 });
            call.set_outcome(if fails(seq) { CallOutcome::Failed } else { CallOutcome::Done });
            outcome.calls.push(call);
            let note = WriteNote {
                seq,
                reason: format!("no {seq}"),
                label: format!("name n{seq}"),
                ..WriteNote::default()
            };
            outcome.write_notes.extend(fails(seq).then_some(note));
        }
        outcome
    }

    #[test]
    fn many_writes_take_one_line_and_a_failure_its_own() {
        let summary = Summary::of(&outcome(90, |n| format!("/bins/{n}/lid"), |n| n == 77), 4000);
        assert_eq!(summary.title, "Writes (89 done, 1 failed):");
        assert_eq!(
            summary.lines,
            [
                "failed: bins.put (PUT /bins/77/lid) 409: no 77",
                "done: bins.put ×89 (PUT /bins/…/lid) 200 [1–76, 78–90]"
            ]
        );
    }

    #[test]
    fn writes_to_one_path_are_told_apart_by_number_and_argument() {
        let summary = Summary::of(&outcome(9, |_| "/bins".into(), |n| n == 4), 4000);
        assert_eq!(
            summary.lines,
            ["failed: bins.put (PUT /bins) 409 [#4 name n4]: no 4", "done: bins.put ×8 (PUT /bins) 200"]
        );
    }

    #[test]
    fn every_failure_is_named_when_their_reasons_do_not_fit() {
        let summary = Summary::of(&outcome(600, |n| format!("/bins/b{n}"), |n| n % 2 == 0), 4000);
        assert!((1..=300).all(|n| summary.lines[0].contains(&format!("b{}", n * 2))), "{}", summary.lines[0]);
        assert!(summary.lines.concat().chars().count() <= 4000);
    }
}
