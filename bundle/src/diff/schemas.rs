//! Compares schemas. Each pair of schemas is one node of a graph, so a shared or recursive type is
//! compared once, and nothing here recurses.

use std::collections::{BTreeMap, HashMap};

use super::bounds::{self, Effect};
use super::choices::{Choice, Choices, pair};
use super::{BOTH, Break, Finding, SAFE};
use crate::text::one_line;
use crate::{Direction, Kind, Schema, Shape, Types};

/// Where a schema is, in a reviewer's words.
#[derive(Clone)]
pub(super) struct Place {
    root: String,
    path: String,
    /// The value travels as text, where a number is also a string and one value is also a list.
    textual: bool,
    /// Under `not`, narrower means wider.
    negated: bool,
}

impl Place {
    pub(super) fn root(root: String) -> Self {
        Self { root, path: String::new(), textual: false, negated: false }
    }

    pub(super) fn text(root: String) -> Self {
        Self { textual: true, ..Self::root(root) }
    }

    fn join(&self, step: &str) -> Self {
        let dot = if self.path.is_empty() || step == "[]" { "" } else { "." };
        Self { path: format!("{}{dot}{step}", self.path), ..self.clone() }
    }

    fn subject(&self) -> String {
        match self.path.as_str() {
            "" => format!("The {}", self.root),
            "[]" => format!("Each item of the {}", self.root),
            path => format!("The field `{path}` of the {}", self.root),
        }
    }
}

type Address = *const Schema;

#[derive(Default)]
struct Node {
    findings: Vec<Finding>,
    next: Vec<usize>,
}

struct Task<'a> {
    id: usize,
    old: Vec<&'a Schema>,
    new: Vec<&'a Schema>,
    direction: Direction,
    place: Place,
}

/// The schemas on both sides, and all else that their comparison depends on.
type NodeKey = (Vec<Address>, Vec<Address>, Direction, bool, bool);

pub(super) struct Graph<'a> {
    old: &'a Types,
    new: &'a Types,
    ids: HashMap<NodeKey, usize>,
    nodes: Vec<Node>,
    pending: Vec<Task<'a>>,
}

impl<'a> Graph<'a> {
    pub(super) fn new(old: &'a Types, new: &'a Types) -> Self {
        Self { old, new, ids: HashMap::new(), nodes: Vec::new(), pending: Vec::new() }
    }

    /// The node that compares these schemas.
    pub(super) fn node(
        &mut self,
        old: Vec<&'a Schema>,
        new: Vec<&'a Schema>,
        direction: Direction,
        mut place: Place,
    ) -> usize {
        let (old, _) = unwrap_reference(self.old, old);
        let (new, name) = unwrap_reference(self.new, new);
        if let Some(name) = name {
            let side = if direction == Direction::Request { "request" } else { "response" };
            place = Place { root: format!("{side} type `{name}`"), path: String::new(), ..place };
        }
        let addresses =
            |schemas: &[&Schema]| schemas.iter().map(|schema| std::ptr::from_ref(*schema)).collect();
        let key = (addresses(&old), addresses(&new), direction, place.textual, place.negated);
        *self.ids.entry(key).or_insert_with(|| {
            let id = self.nodes.len();
            self.nodes.push(Node::default());
            self.pending.push(Task { id, old, new, direction, place });
            id
        })
    }

    /// Everything found at `roots` and in all that they reach.
    pub(super) fn findings_from(&mut self, roots: Vec<usize>) -> Vec<Finding> {
        while let Some(task) = self.pending.pop() {
            Comparison { graph: self, id: task.id, direction: task.direction }.run(
                &task.old,
                &task.new,
                &task.place,
            );
        }
        let mut seen = vec![false; self.nodes.len()];
        let (mut queue, mut findings) = (std::collections::VecDeque::from(roots), Vec::new());
        while let Some(id) = queue.pop_front() {
            if !std::mem::replace(&mut seen[id], true) {
                findings.extend(self.nodes[id].findings.iter().cloned());
                queue.extend(&self.nodes[id].next);
            }
        }
        findings
    }
}

/// Steps through a reference that adds no constraint, so that all uses of a type share a node.
fn unwrap_reference<'a>(types: &'a Types, schemas: Vec<&'a Schema>) -> (Vec<&'a Schema>, Option<&'a str>) {
    if let [only] = schemas.as_slice()
        && let Some((name, target)) = only.reference.as_ref().and_then(|name| types.named.get_key_value(name))
        && !only.nullable
        && only.default.is_none()
        && only.children().next().is_none()
        && (only.values.is_empty()
            && only.bounds.is_empty()
            && only.required.is_empty()
            && only.format.is_none())
    {
        return (vec![target], Some(name));
    }
    (schemas, None)
}

struct Comparison<'g, 'a> {
    graph: &'g mut Graph<'a>,
    id: usize,
    direction: Direction,
}

impl<'a> Comparison<'_, 'a> {
    fn note(&mut self, place: &Place, kind: &'static str, breaks: &'static [Break], words: &str) {
        self.graph.nodes[self.id].findings.push(Finding::new(
            kind,
            breaks,
            format!("{} {words}.", place.subject()),
        ));
    }

    /// A narrower request or a wider response breaks.
    fn changed(&mut self, place: &Place, kind: &'static str, effect: Effect, words: &str) {
        let sent = (self.direction == Direction::Request) != place.negated;
        let breaks = match effect {
            Effect::Different => true,
            Effect::Narrower => sent,
            Effect::Wider => !sent,

            Effect::Neutral => false,
        };
        self.note(place, kind, if breaks { BOTH } else { SAFE }, words);
    }

    fn descend(&mut self, old: Vec<&'a Schema>, new: Vec<&'a Schema>, place: Place) {
        if !old.is_empty() || !new.is_empty() {
            let next = self.graph.node(old, new, self.direction, place);
            self.graph.nodes[self.id].next.push(next);
        }
    }

    fn run(&mut self, old: &[&'a Schema], new: &[&'a Schema], place: &Place) {
        let (before, after) = (Choices::of(self.graph.old, old), Choices::of(self.graph.new, new));
        self.annotations(
            &self.graph.old.shape(old.iter().copied()),
            &self.graph.new.shape(new.iter().copied()),
            place,
        );
        match (before.nullable, after.nullable) {
            (false, true) if !before.allows_anything() => {
                self.changed(place, "nullable-added", Effect::Wider, "can now be null")
            }
            (true, false) if !after.allows_anything() => {
                self.changed(place, "nullable-removed", Effect::Narrower, "can no longer be null");
            }
            _ => {}
        }
        let pairs = pair((self.graph.old, &before.list), (self.graph.new, &after.list));
        for &(i, j) in &pairs {
            let (old, new) = (&before.list[i], &after.list[j]);
            // A named variant is compared as the type that it is, wherever it is used.
            match (lone_type(self.graph.old, old), lone_type(self.graph.new, new)) {
                (Some(old), Some(new)) => self.descend(vec![old], vec![new], place.clone()),
                _ => self.choice(old, new, place),
            }
        }
        let lost: Vec<_> = before
            .list
            .iter()
            .enumerate()
            .filter(|(i, _)| pairs.iter().all(|p| p.0 != *i))
            .map(|(_, c)| c)
            .collect();
        let gained: Vec<_> = after
            .list
            .iter()
            .enumerate()
            .filter(|(j, _)| pairs.iter().all(|p| p.1 != *j))
            .map(|(_, c)| c)
            .collect();
        if let ([old], [new]) = (lost.as_slice(), gained.as_slice()) {
            return self.retyped(old, new, place);
        }
        for choice in lost {
            let effect =
                if self.still_allowed(choice, &after, place) { Effect::Neutral } else { Effect::Narrower };
            self.changed(
                place,
                "variant-removed",
                effect,
                &format!("can no longer be {}", choice.describe()),
            );
        }
        for choice in gained {
            if overlaps(&before, choice) {
                let words = "is now one of several objects, and a value of the old kind fits more than one";
                self.changed(place, "variant-added", Effect::Narrower, words);
            }
            let effect =
                if self.still_allowed(choice, &before, place) { Effect::Neutral } else { Effect::Wider };
            self.changed(place, "variant-added", effect, &format!("can now be {}", choice.describe()));
        }
    }

    fn still_allowed(&self, choice: &Choice<'a>, others: &Choices<'a>, place: &Place) -> bool {
        let takes = |other: &Choice<'a>| {
            let scalar = choice.kind.is_some_and(|kind| kind > Kind::Array);
            let free = other.values.is_none()
                && other.shape.format().is_none()
                && !other.shape.any(|part| !part.bounds.is_empty());
            let kinds = other.kind.zip(choice.kind);
            scalar
                && free
                && kinds.is_some_and(|(wide, narrow)| {
                    wide.includes(narrow) || (place.textual && wide == Kind::String)
                })
        };
        others.allows_anything() || others.list.iter().any(takes)
    }

    fn retyped(&mut self, old: &Choice<'a>, new: &Choice<'a>, place: &Place) {
        let words = format!("is now {}, not {}", new.describe(), old.describe());
        let scalar = |choice: &Choice<'_>| choice.kind > Some(Kind::Array);
        if place.textual && scalar(old) && new.kind == Some(Kind::Array) {
            self.changed(place, "type-changed", Effect::Wider, &words);
            if new.shape.bound("minItems").is_some_and(|least| least > 1.0) {
                self.changed(place, "bound-changed", Effect::Narrower, "now takes more than one value");
            }
            return self.descend(old.shape.parts.clone(), new.shape.items().collect(), place.join("[]"));
        }
        match (old.kind, new.kind) {
            (_, Some(Kind::String)) if place.textual && scalar(old) => {
                self.changed(place, "type-changed", Effect::Wider, &words);
                self.constraints(old, new, place);
            }
            (Some(Kind::String), _) if place.textual && scalar(new) => {
                self.changed(place, "type-changed", Effect::Narrower, &words)
            }
            _ => self.changed(place, "type-changed", Effect::Different, &words),
        }
    }

    fn annotations(&mut self, old: &Shape<'a>, new: &Shape<'a>, place: &Place) {
        let default = |shape: &Shape<'a>| shape.find(|part| part.default.as_deref());
        if let (Some(before), after) = (default(old), default(new))
            && self.direction == Direction::Request
            && after.is_none_or(|after| {
                after != before && (after.as_f64().is_none() || after.as_f64() != before.as_f64())
            })
        {
            // A client that leaves the value out now gets other behaviour.
            let effect = if after.is_some() { Effect::Different } else { Effect::Neutral };
            let show = |value: &serde_json::Value| one_line(&value.to_string(), 60);
            let words =
                format!("now defaults to {}, not {}", after.map_or("nothing".into(), show), show(before));
            self.changed(place, "default-changed", effect, &words);
        }
        let tag = |shape: &Shape<'a>| shape.find(|part| Some(&part.discriminator.as_deref()?.property));
        if let (Some(before), Some(after)) = (tag(old), tag(new))
            && before != after
        {
            self.changed(
                place,
                "discriminator-changed",
                Effect::Different,
                &format!("is now told apart by `{after}`, not `{before}`"),
            );
        }
        if new.any(|part| part.deprecated) && !old.any(|part| part.deprecated) {
            self.changed(place, "field-deprecated", Effect::Neutral, "is now deprecated");
        }
    }

    fn choice(&mut self, old: &Choice<'a>, new: &Choice<'a>, place: &Place) {
        if old.kind != new.kind {
            let wider = new.kind.is_none_or(|kind| old.kind.is_some_and(|old| kind.includes(old)));
            let words = format!("is now {}, not {}", new.describe(), old.describe());
            self.changed(place, "type-changed", if wider { Effect::Wider } else { Effect::Narrower }, &words);
            if old.kind.is_none() || new.kind.is_none() {
                return;
            }
        }
        self.constraints(old, new, place);
        match new.kind {
            Some(Kind::Object) | None => self.object(&old.shape, &new.shape, place),
            Some(Kind::Array) => {
                self.descend(old.shape.items().collect(), new.shape.items().collect(), place.join("[]"))
            }
            _ => {}
        }
        self.rules(&old.shape, &new.shape, place);
    }

    fn constraints(&mut self, old: &Choice<'a>, new: &Choice<'a>, place: &Place) {
        let extensible = new.shape.any(|part| part.extensible);
        let enums = bounds::values(old.values.as_deref(), new.values.as_deref(), extensible);
        for (kind, effect, words) in
            enums.into_iter().chain(bounds::compare(&old.shape, &new.shape, new.kind))
        {
            self.changed(place, kind, effect, &words);
        }
    }

    fn object(&mut self, old: &Shape<'a>, new: &Shape<'a>, place: &Place) {
        let fields = |types: &'a Types, shape: &Shape<'a>| {
            let mut fields = shape.properties();
            // A field can be required without being described.
            shape
                .parts
                .iter()
                .flat_map(|part| &part.required)
                .for_each(|name| _ = fields.entry(name).or_default());
            fields.retain(|_, schemas| types.shape(schemas.iter().copied()).travels(self.direction));
            fields
        };
        let (before, mut after) = (fields(self.graph.old, old), fields(self.graph.new, new));
        let sent = self.direction == Direction::Request;
        for (name, schemas) in before {
            let place = place.join(name);
            let Some(successors) = after.shift_remove(name) else {
                self.note(&place, "field-removed", BOTH, "was removed");
                continue;
            };
            match (old.requires(name), new.requires(name)) {
                (false, true) => self.changed(
                    &place,
                    "field-required",
                    Effect::Narrower,
                    if sent { "is now required" } else { "is now always present" },
                ),
                (true, false) => self.changed(&place, "field-optional", Effect::Wider, "is now optional"),
                _ => {}
            }
            self.descend(schemas, successors, place);
        }
        for name in after.into_keys() {
            let (effect, words) = if sent && new.requires(name) {
                (Effect::Narrower, "was added as required")
            } else if !sent && old.any(|part| part.properties.contains_key(name)) {
                (Effect::Wider, "is no longer write-only")
            } else {
                (Effect::Neutral, "was added")
            };
            self.changed(&place.join(name), "field-added", effect, words);
        }
        match (old.additional().any(|extra| extra.never), new.additional().any(|extra| extra.never)) {
            (false, true) => {
                self.changed(place, "extra-fields-refused", Effect::Narrower, "no longer allows other fields")
            }
            (true, false) => {
                self.changed(place, "extra-fields-allowed", Effect::Neutral, "now allows other fields")
            }
            (false, false) => {
                self.descend(old.additional().collect(), new.additional().collect(), place.join("*"))
            }
            (true, true) => {}
        }
    }

    fn rules(&mut self, old: &Shape<'a>, new: &Shape<'a>, place: &Place) {
        let mut rules: BTreeMap<&str, [Vec<&'a Schema>; 2]> = BTreeMap::new();
        for (side, shape) in [old, new].into_iter().enumerate() {
            for (keyword, schema) in shape.parts.iter().flat_map(|part| &part.rules) {
                rules.entry(keyword).or_default()[side].push(schema);
            }
        }
        for (keyword, [before, after]) in rules {
            if before.is_empty() {
                self.changed(
                    place,
                    "constraint-changed",
                    Effect::Narrower,
                    &format!("now has the rule `{keyword}`"),
                );
            } else if after.is_empty() {
                self.changed(
                    place,
                    "constraint-changed",
                    Effect::Wider,
                    &format!("no longer has the rule `{keyword}`"),
                );
            } else {
                let place = Place {
                    negated: place.negated != (keyword == "not"),
                    ..place.join(&format!("({keyword})"))
                };
                self.descend(before, after, place);
            }
        }
    }
}

/// Whether a lone object became a `oneOf` with a further variant that all its values satisfy.
fn overlaps(before: &Choices<'_>, gained: &Choice<'_>) -> bool {
    let [old] = before.list.as_slice() else { return false };
    let mut required = gained.shape.parts.iter().flat_map(|part| &part.required).peekable();
    gained.shape.any(|part| part.exclusive && part.discriminator.is_none())
        && required.peek().is_some()
        && required.all(|name| old.shape.requires(name))
        && !gained
            .shape
            .parts
            .iter()
            .flat_map(|part| part.properties.values())
            .any(|field| !field.values.is_empty())
}

/// The reference that a choice consists of, when nothing around it adds a constraint.
fn lone_type<'a>(types: &'a Types, choice: &Choice<'a>) -> Option<&'a Schema> {
    let at = choice.shape.parts.iter().position(|part| part.reference.is_some())?;
    let (around, reference) = (&choice.shape.parts[..at], choice.shape.parts[at]);
    let plain =
        |part: &&Schema| part.properties.is_empty() && part.required.is_empty() && part.bounds.is_empty();
    let own = types.shape([reference]);
    let whole = at > 0
        && at + own.parts.len() == choice.shape.parts.len()
        && !own.any(|part| !part.variants.is_empty() || part.nullable);
    (whole && choice.kind == Some(Kind::Object) && own.kinds() == [Kind::Object] && around.iter().all(plain))
        .then_some(reference)
}
