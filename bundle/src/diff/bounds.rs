//! Compares the constraints on one kind of value: formats, enums, bounds and patterns.

use std::collections::BTreeSet;

use serde_json::Value;

use crate::text::one_line;
use crate::{Kind, Shape};

/// How the set of allowed values changed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Effect {
    Narrower,
    Wider,
    /// Some values were lost and others gained.
    Different,
    /// Worth telling, but it overflows no type of a client: shorter text, say, or text of a looser pattern.
    Neutral,
}

/// A sort of change, its effect, and the words that follow the place in a sentence.
pub(super) type Delta = (&'static str, Effect, String);

pub(super) fn compare(old: &Shape<'_>, new: &Shape<'_>, kind: Option<Kind>) -> Vec<Delta> {
    let mut deltas = Vec::new();
    deltas.extend(format(old.format(), new.format()));
    let ranges: &[&str] = match kind {
        Some(Kind::String) => &["minLength", "maxLength"],
        Some(Kind::Array) => &["minItems", "maxItems", "minContains", "maxContains"],
        Some(Kind::Object) => &["minProperties", "maxProperties"],
        _ => &[],
    };
    // Authors also put numeric bounds on strings and lists that hold numbers, and servers enforce them.
    deltas.extend(
        ranges
            .iter()
            .chain(&["minimum", "maximum"])
            .filter_map(|keyword| range(old, new, keyword, kind == Some(Kind::Integer))),
    );
    deltas.extend(multiple(old.bound("multipleOf"), new.bound("multipleOf")));
    for keyword in ["pattern", "uniqueItems", "dependentRequired", "contentMediaType", "contentEncoding"] {
        let (before, after) = (conditions(old, keyword), conditions(new, keyword));
        let effect = match (before.is_subset(&after), after.is_subset(&before)) {
            (true, true) => continue,
            (true, false) => Effect::Narrower,
            (false, true) if keyword == "pattern" => Effect::Neutral,
            (false, true) => Effect::Wider,
            (false, false) => Effect::Different,
        };
        let show = |set: &BTreeSet<String>| {
            (!set.is_empty())
                .then(|| format!("`{}`", one_line(&Vec::from_iter(set.iter().cloned()).join(", "), 80)))
        };
        deltas.push(("constraint-changed", effect, phrase(keyword, show(&before), show(&after))));
    }
    deltas
}

fn phrase(keyword: &str, before: Option<String>, after: Option<String>) -> String {
    match (before, after) {
        (Some(before), Some(after)) => format!("changed its {keyword} from {before} to {after}"),
        (None, Some(after)) => format!("now has {keyword} {after}"),
        (before, None) => format!("no longer has {keyword} {}", before.unwrap_or_default()),
    }
}

fn format(old: Option<&str>, new: Option<&str>) -> Option<Delta> {
    let widens =
        |from, to| matches!((from, to), ("int32", "int64") | ("float", "double") | ("uri", "uri-reference"));
    let effect = match (old, new) {
        _ if old == new => return None,
        (None, _) => Effect::Narrower,
        (_, None) => Effect::Wider,
        (Some(old), Some(new)) if widens(old, new) => Effect::Wider,
        (Some(old), Some(new)) if widens(new, old) => Effect::Narrower,
        _ => Effect::Different,
    };
    Some(("format-changed", effect, phrase("format", old.map(Into::into), new.map(Into::into))))
}

fn range(old: &Shape<'_>, new: &Shape<'_>, keyword: &str, integer: bool) -> Option<Delta> {
    let sign = if keyword.starts_with("min") { 1.0 } else { -1.0 };
    let exclusive = match keyword {
        "minimum" => "exclusiveMinimum",
        "maximum" => "exclusiveMaximum",
        _ => "",
    };
    // Signed so that greater is always tighter.
    let tightness = |shape: &Shape<'_>| {
        let vacuous = |bound: &f64| *bound == 0.0 && sign > 0.0 && exclusive.is_empty();
        let closed = shape.bound(keyword).filter(|bound| !vacuous(bound)).map(|bound| (sign * bound, false));
        let open = shape
            .bound(exclusive)
            .map(|b| if integer { ((sign * b).floor() + 1.0, false) } else { (sign * b, true) });
        if open > closed { open } else { closed }
    };
    let (before, after) = (tightness(old), tightness(new));
    let show = |(bound, open): (f64, bool)| {
        format!("{}{}", sign * bound + 0.0, if open { " (exclusive)" } else { "" })
    };
    let effect = match after > before {
        true => Effect::Narrower,
        false if keyword == "minLength" => Effect::Neutral,
        false => Effect::Wider,
    };
    (before != after).then(|| ("bound-changed", effect, phrase(keyword, before.map(show), after.map(show))))
}

fn multiple(old: Option<f64>, new: Option<f64>) -> Option<Delta> {
    let divides = |step: Option<f64>, other: Option<f64>| {
        step.is_none_or(|step| {
            other.is_some_and(|other| ((other / step).round() - other / step).abs() < 1e-9)
        })
    };
    let effect = match (divides(old, new), divides(new, old)) {
        _ if old == new => return None,
        (true, _) => Effect::Narrower,
        (_, true) => Effect::Wider,
        _ => Effect::Different,
    };
    Some((
        "bound-changed",
        effect,
        phrase("multipleOf", old.map(|n| n.to_string()), new.map(|n| n.to_string())),
    ))
}

/// The conditions that a keyword sets, each of which can only rule values out.
fn conditions(shape: &Shape<'_>, keyword: &str) -> BTreeSet<String> {
    let mut set = BTreeSet::new();
    for value in shape.parts.iter().filter_map(|part| part.bounds.get(keyword)) {
        match value {
            Value::Bool(false) => {}
            Value::String(pattern)
                if matches!(pattern.trim_start_matches('^').trim_end_matches('$'), ".*") => {}
            Value::String(text) => drop(set.insert(text.clone())),
            Value::Object(dependencies) => {
                for (name, needs) in dependencies {
                    let needs = needs.as_array().into_iter().flatten().filter_map(Value::as_str);
                    set.extend(needs.map(|need| format!("{name} needs {need}")));
                }
            }
            other => drop(set.insert(other.to_string())),
        }
    }
    set
}

/// Compares two enums, where `None` allows any value.
pub(super) fn values(old: Option<&[&Value]>, new: Option<&[&Value]>, extensible: bool) -> Vec<Delta> {
    let key = |value: &Value| value.as_f64().map_or_else(|| value.to_string(), |number| number.to_string());
    let set = |values: &[&Value]| values.iter().map(|value| key(value)).collect::<BTreeSet<_>>();
    let list = |values: Vec<&String>| {
        let more = if values.len() > 5 { format!(" or {} more", values.len() - 5) } else { String::new() };
        values.iter().take(5).map(|value| one_line(value, 60)).collect::<Vec<_>>().join(", ") + &more
    };
    match (old.map(set), new.map(set)) {
        (None, None) => Vec::new(),
        (None, Some(_)) if extensible => Vec::new(),
        (None, Some(after)) => vec![(
            "enum-added",
            Effect::Narrower,
            format!("can now only be {}", list(after.iter().collect())),
        )],
        (Some(_), None) => {
            vec![("enum-removed", Effect::Wider, "is no longer limited to a list of values".into())]
        }
        (Some(before), Some(after)) => {
            let (lost, gained): (Vec<_>, Vec<_>) =
                (before.difference(&after).collect(), after.difference(&before).collect());
            let growth = if extensible { Effect::Neutral } else { Effect::Wider };
            let lost = (!lost.is_empty()).then(|| {
                ("enum-value-removed", Effect::Narrower, format!("can no longer be {}", list(lost)))
            });
            let gained = (!gained.is_empty())
                .then(|| ("enum-value-added", growth, format!("can now be {}", list(gained))));
            lost.into_iter().chain(gained).collect()
        }
    }
}
