//! Spells a schema as a list of single-kind choices, and pairs the choices of two schemas.

use serde_json::Value;

use crate::{Kind, Schema, Shape, Types};

/// One thing that a value can be.
pub(super) struct Choice<'a> {
    /// `None` allows any kind.
    pub kind: Option<Kind>,
    pub shape: Shape<'a>,
    pub values: Option<Vec<&'a Value>>,
}

/// All that a value can be, however the schema spells it.
pub(super) struct Choices<'a> {
    pub list: Vec<Choice<'a>>,
    pub nullable: bool,
}

impl<'a> Choices<'a> {
    pub(super) fn of(types: &'a Types, schemas: &[&'a Schema]) -> Self {
        let mut choices = Self { list: Vec::new(), nullable: false };
        for shape in types.alternatives(&types.shape(schemas.iter().copied())) {
            choices.nullable |= shape.any(|part| part.nullable);
            let kinds = shape.kinds();
            if shape.any(|part| part.never) {
                continue;
            }
            for kind in kinds.iter().copied().map(Some).chain(kinds.is_empty().then_some(None)) {
                choices.add(Choice { kind, values: shape.values(), shape: shape.clone() });
            }
        }
        choices
    }

    fn add(&mut self, choice: Choice<'a>) {
        if choice.kind == Some(Kind::Null) {
            self.nullable = true;
            return;
        }
        // A union of constants is an enum.
        let twin = self.list.iter_mut().find(|other| other.kind == choice.kind && other.values.is_some());
        match (twin.and_then(|twin| twin.values.as_mut()), &choice.values) {
            (Some(values), Some(more)) => values.extend(more),
            _ => self.list.push(choice),
        }
    }

    pub(super) fn allows_anything(&self) -> bool {
        self.list.iter().any(|choice| choice.kind.is_none() && choice.values.is_none())
    }
}

impl Choice<'_> {
    pub(super) fn describe(&self) -> String {
        match (self.kind, self.shape.name) {
            (Some(Kind::Object), Some(name)) => format!("`{name}`"),
            (Some(kind @ (Kind::Object | Kind::Array | Kind::Integer)), _) => format!("an {}", kind.name()),
            (Some(kind), _) => format!("a {}", kind.name()),
            (None, _) => "anything".into(),
        }
    }
}

/// Pairs of positions in `old` and `new`, likeliest first, each position at most once.
pub(super) fn pair<'a>(
    old: (&'a Types, &[Choice<'a>]),
    new: (&'a Types, &[Choice<'a>]),
) -> Vec<(usize, usize)> {
    let prints = |(types, list): (&'a Types, &[Choice<'a>])| {
        list.iter().map(|choice| traits(types, choice)).collect::<Vec<_>>()
    };
    let alone = old.1.len() == 1 && new.1.len() == 1;
    let (before, after) =
        if alone { (vec![Vec::new()], vec![Vec::new()]) } else { (prints(old), prints(new)) };
    let mut candidates = Vec::new();
    for (i, a) in old.1.iter().enumerate() {
        for (j, b) in new.1.iter().enumerate() {
            let related = a.kind.zip(b.kind).is_none_or(|(a, b)| a.includes(b) || b.includes(a));
            let shared = before[i].iter().filter(|mark| after[j].binary_search(mark).is_ok()).count();
            let all = before[i].len() + after[j].len() - shared;
            let likeness = if all == 0 { 1.0 } else { shared as f32 / all as f32 };
            let named_alike = a.shape.name.is_some() && a.shape.name == b.shape.name;
            let score = likeness + f32::from(a.kind == b.kind) * 2.0 + f32::from(named_alike) * 0.4;
            if related {
                candidates.push((score, i, j));
            }
        }
    }
    candidates.sort_by(|a, b| b.0.total_cmp(&a.0));
    let mut pairs: Vec<(usize, usize)> = Vec::new();
    let (mut old_taken, mut new_taken) = (vec![false; old.1.len()], vec![false; new.1.len()]);
    for (_, i, j) in candidates {
        if !old_taken[i] && !new_taken[j] {
            (old_taken[i], new_taken[j]) = (true, true);
            pairs.push((i, j));
        }
    }
    pairs
}

/// Sorted marks by which a choice can be recognised under another name or in another position.
fn traits<'a>(types: &'a Types, choice: &Choice<'a>) -> Vec<String> {
    let outline = |shape: &Shape<'_>| {
        let constant = shape.values().filter(|values| values.len() == 1);
        let fields: std::collections::BTreeSet<_> = shape.properties().into_keys().collect();
        let bounds: Vec<_> = shape.parts.iter().flat_map(|part| &part.bounds).collect();
        format!("{:?}{constant:?}{:?}{fields:?}{bounds:?}", shape.kinds(), shape.format())
    };
    let mut marks = vec![
        outline(&choice.shape),
        outline(&types.shape(choice.shape.items())),
        choice.values.is_some().to_string(),
    ];
    for (name, schemas) in choice.shape.properties() {
        marks.extend([
            name.to_owned(),
            format!("{name}:{}{}", choice.shape.requires(name), outline(&types.shape(schemas))),
        ]);
    }
    marks.sort();
    marks.dedup();
    marks
}
