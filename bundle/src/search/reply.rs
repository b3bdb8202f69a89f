//! Writes what a search found, within a budget.

use std::collections::{HashSet, VecDeque};
use std::fmt::Write;

use super::{Answer, chain};
use crate::sdk_index::{prominence, sdk_index};
use crate::text::{one_line, squash, words};
use crate::typescript::{Usage, Writer, reachable};
use crate::{Bundle, Direction, Location, Operation, Visible, example, media, tables};

/// Characters for one hit's description, its signature, and the types that the signature mentions.
#[derive(Clone, Copy)]
struct Budget(usize, usize, usize);

const BEST: [Budget; 3] = [Budget(300, 1100, 900), Budget(160, 600, 450), Budget(120, 450, 300)];
const ASKED_BY_NAME: Budget = Budget(2000, 9000, 6000);
const ASKED_TYPE: usize = 12_000;
const NAMESPACE_LIST: usize = 12_000;
/// With less room, a type is not worth starting.
const LEAST_ROOM: usize = 60;

/// Which hits are written in full.
pub(super) enum Focus {
    None,
    Best,
    /// The first, at length: it was asked for by name.
    First,
}

pub(super) struct Reply<'a> {
    bundle: &'a Bundle,
    visible: Visible<'a>,
    text: String,
    operations: Vec<String>,
    declared: HashSet<(&'a str, Direction)>,
    cut: bool,
}

impl<'a> Reply<'a> {
    pub(super) fn new(bundle: &'a Bundle, visible: Visible<'a>) -> Self {
        Self {
            bundle,
            visible,
            text: String::new(),
            operations: Vec::new(),
            declared: HashSet::new(),
            cut: false,
        }
    }

    pub(super) fn finish(mut self) -> Answer {
        if self.cut {
            self.text.push_str("\nSearch a method's or a type's name for more of it.");
        }
        Answer { matched: true, text: self.text.trim().to_owned(), operations: self.operations }
    }

    pub(super) fn no_match(&mut self, query: &str) {
        let index = sdk_index(self.bundle, self.visible, 2500);
        let query = one_line(query, 100);
        let _ = write!(
            self.text,
            "No match for \"{query}\". Try other words, or the name of a namespace:\n{index}"
        );
    }

    pub(super) fn hits(&mut self, hits: &[&'a Operation], focus: Focus) {
        let budgets: &[Budget] = match focus {
            Focus::None => &[],
            Focus::Best => &BEST,
            Focus::First => &[ASKED_BY_NAME],
        };
        hits.iter().enumerate().for_each(|(at, operation)| self.hit(budgets, at, operation));
    }

    /// Writes the hit in place `at`, which may be another bundle's than the one before.
    pub(super) fn hit_of(
        &mut self,
        bundle: &'a Bundle,
        visible: Visible<'a>,
        at: usize,
        operation: &'a Operation,
    ) {
        if !std::ptr::eq(self.bundle, bundle) {
            (self.bundle, self.visible, self.declared) = (bundle, visible, HashSet::new());
        }
        self.hit(&BEST, at, operation);
    }

    fn hit(&mut self, budgets: &[Budget], at: usize, operation: &'a Operation) {
        self.operations.push(operation.route());
        match budgets.get(at) {
            Some(budget) => self.in_full(operation, *budget),
            None if at == budgets.len() => {
                self.text.push_str("## More\n");
                self.in_a_line(operation);
            }
            None => self.in_a_line(operation),
        }
    }

    /// The visible methods of the namespace that `name` spells, ranked hits first.
    pub(super) fn namespace_named(&self, name: &str, hits: &[&'a Operation]) -> Option<Vec<&'a Operation>> {
        let mut members: Vec<_> = self.bundle.members(name).filter(|op| (self.visible)(op)).collect();
        members.sort_by_key(|op| {
            (hits.iter().position(|hit| std::ptr::eq(*hit, *op)).unwrap_or(usize::MAX), prominence(op))
        });
        (!members.is_empty()).then_some(members)
    }

    pub(super) fn namespace(&mut self, members: &[&'a Operation], limit: usize) {
        let Some(first) = members.first() else { return };
        self.operations.extend(members.iter().take(limit).map(|operation| operation.route()));
        self.in_full(first, BEST[0]);
        let _ = writeln!(self.text, "## All {} methods of {}", members.len(), first.namespace());
        let mut rest = members.iter();
        // Each line leaves room to name all that follow it.
        while self.text.len() + rest.len() * 30 < NAMESPACE_LIST / 2
            && let Some(operation) = rest.next()
        {
            self.in_a_line(operation);
        }
        let names: Vec<&str> = rest.map(|operation| operation.member()).collect();
        self.text.push_str(&one_line(&names.join(", "), NAMESPACE_LIST));
        self.cut = true;
    }

    /// Writes the type that `name` spells, if a visible operation reaches one.
    pub(super) fn named_type(&mut self, name: &str) -> bool {
        let types = &self.bundle.types;
        let outputs = types.named.keys().map(|name| (name, name, Direction::Response));
        let inputs = types.input_names.iter().map(|(name, input)| (input, name, Direction::Request));
        // `simple-user` is clearly a name, but `user` is more likely a topic.
        let loosely = (!name.contains(' ') && words(name).nth(1).is_some()).then(|| squash(name));
        let matches = outputs.chain(inputs).filter(|(shown, ..)| {
            *shown == name || loosely.as_ref().is_some_and(|loosely| loosely.eq_ignore_ascii_case(shown))
        });
        let Some((_, key, direction)) = matches.min_by_key(|(shown, ..)| *shown != name) else {
            return false;
        };
        if !self.is_reachable(key) {
            return false;
        }
        self.text.push_str("```ts\n");
        let form = self.bundle.derived(Usage::of).direction(types, key, direction);
        let (text, writer) = Writer::fit(types, ASKED_TYPE, |writer| writer.declaration(key, form));
        let _ = writeln!(self.text, "{text}");
        self.declared.insert((key, direction));
        self.declare(writer, 1500);
        self.text.push_str("```\n");
        true
    }

    fn is_reachable(&self, wanted: &str) -> bool {
        let operations = || self.bundle.operations.iter();
        if operations().all(self.visible) {
            return true;
        }
        let schemas = operations().filter(|op| (self.visible)(op)).flat_map(Operation::schemas);
        reachable(&self.bundle.types, schemas).contains(wanted)
    }

    fn in_full(&mut self, operation: &'a Operation, Budget(prose, signature, types): Budget) {
        let client = self.bundle.manifest.client();
        let mut facts = vec![one_line(&operation.route(), 300)];
        facts.extend(operation.operation_id.iter().map(|id| format!("operationId {}", one_line(id, 200))));
        facts.push(operation.category.name().into());
        facts
            .extend(self.bundle.shown_paging(operation).map(|_| "paged: use `for await` or `.all()`".into()));
        if media::answers_xml(&self.bundle.types, operation) {
            facts.push("XML text: `.xml()` parses it".into());
        }
        if media::answers_any_file(operation) {
            facts.push("a file: `.blob()` gives its bytes, also if it is text or JSON".into());
        }
        facts.extend(operation.gated.then(|| "waits for a person's approval".into()));
        facts.extend(operation.deprecated.then(|| "deprecated".into()));
        let _ = writeln!(self.text, "## {client}.{}\n{}", operation.name, facts.join(" · "));
        let about = match (operation.summary.trim_end_matches('.'), operation.description.as_str()) {
            (summary, description) if description.starts_with(summary) => one_line(description, prose),
            (summary, description) => one_line(&format!("{summary}. {description}"), prose),
        };
        if !about.is_empty() {
            // Spec text must not pass for this reply's own headings or code.
            let _ = writeln!(self.text, "{}", about.trim_start_matches(['#', '`', '~', ' ']));
        }
        if let Some(finder) = chain::finder(self.bundle, operation, self.visible) {
            let id =
                operation.path.rsplit('{').next().and_then(|rest| rest.split('}').next()).unwrap_or_default();
            let _ = writeln!(self.text, "To find `{id}`: {client}.{}", self.bundle.operations[finder].name);
        }
        let foreign_keys = tables::describe_foreign_keys(self.bundle, operation, self.visible);
        for note in foreign_keys.into_iter().chain(media::describe_patch_formats(operation)) {
            let _ = writeln!(self.text, "{}", one_line(&note, 700));
        }
        // The comments of required inputs come out of the room for types.
        let (text, writer) = Writer::fit_signature(self.bundle, operation, signature, types * 2 / 3);
        let _ = writeln!(self.text, "```ts\n{text}");
        self.cut |= writer.cut;
        let overdrawn = text.len().saturating_sub(signature).min(types * 2 / 3);
        self.declare(writer, types - overdrawn + signature.saturating_sub(text.len()) / 2);
        let _ =
            writeln!(self.text, "```\nExample:\n```ts\n{}\n```\n", example::script(self.bundle, operation));
    }

    /// Declares the types that `by` has mentioned, then those that they mention, while `room` lasts.
    fn declare(&mut self, by: Writer<'a>, mut room: usize) {
        let types = &self.bundle.types;
        let usage = self.bundle.derived(Usage::of);
        let mut inputs = by.inputs;
        let mut pending: VecDeque<_> = by.mentioned.into_iter().collect();
        let mut direct = pending.len();
        let mut has_result = false;
        while let Some((name, direction)) = pending.pop_front() {
            let must = direct > 0;
            direct = direct.saturating_sub(1);
            if self.declared.contains(&(name, direction)) {
                continue;
            }
            let has_one_form = !types.input_names.contains_key(name);
            let is_input = direction == Direction::Request || (has_one_form && inputs.contains(name));
            // However much the inputs took, the result is shown, if only by its identifying fields.
            let is_result = must && !is_input && !has_result;
            has_result |= is_result;
            if room < LEAST_ROOM && !is_result {
                self.cut = true;
                continue;
            }
            let share = match (direct, is_input) {
                (0, _) => room,
                (_, true) => room * 2 / 3,
                (_, false) => room / 2,
            };
            // What later types would get goes first to the required fields of an input.
            let extra = if is_input { room / 2 } else { 0 };
            let (text, writer) = Writer::fit_explaining(types, share, extra, |writer| {
                writer.declares_input = is_input;
                writer.declaration(name, usage.direction(types, name, direction))
            });
            let fits = text.len() <= room + extra;
            self.cut |= writer.cut || !fits;
            if fits || must {
                let _ = writeln!(self.text, "{text}");
                self.declared.insert((name, direction));
                pending.extend(writer.mentioned);
                inputs.extend(writer.inputs);
            }
            room = room.saturating_sub(text.len());
        }
    }

    fn in_a_line(&mut self, operation: &Operation) {
        let required = operation.parameters.iter().filter(|p| p.required && p.location != Location::Cookie);
        let mut names: Vec<&str> = required.map(|parameter| parameter.name.as_str()).collect();
        if operation.body.is_some() || names.len() < operation.parameters.len() {
            names.push("…");
        }
        let arguments =
            if names.is_empty() { String::new() } else { format!("{{{}}}", one_line(&names.join(", "), 80)) };
        let about = if operation.summary.is_empty() { &operation.description } else { &operation.summary };
        let about = if about.is_empty() { one_line(&operation.route(), 100) } else { one_line(about, 70) };
        let deprecated = if operation.deprecated { " (deprecated)" } else { "" };
        let client = self.bundle.manifest.client();
        let _ = writeln!(self.text, "- {client}.{}({arguments}) {about}{deprecated}", operation.name);
    }
}
