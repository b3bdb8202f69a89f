//! A call's arguments as plain data, each in its place and as the API will read it. Cedar, blocked fields
//! and the approval page all read this one value, which is taken from what is sent.

mod judge;
mod typed;
mod written;

use indexmap::IndexMap;
use serde_json::{Map, Value};
use stator_bundle::arguments::{BLOB_TAG, Bound, file_fields, plain_object};
use stator_bundle::plan::{CallPlan, Form};
use stator_bundle::{Bundle, Location, Operation};

pub(crate) use written::Written;

use typed::{Lean, Typer};

/// The name of a body that is not an object.
const WHOLE_BODY: &str = "$body";
/// Each name with several values multiplies the ways in which a call can be read.
const MAX_READINGS: usize = 256;

#[derive(Clone)]
struct Argument {
    /// Nothing for the body.
    location: Option<Location>,
    name: String,
    value: Value,
    /// It is sent as text, where `5` and `"5"` are the same.
    is_text: bool,
}

/// The arguments of one operation.
#[derive(Clone, Default)]
pub(crate) struct Arguments {
    all: Vec<Argument>,
    /// Which of the operation's media types the body has.
    content: usize,
    /// A body that the script wrote out itself.
    written: Option<Written>,
    /// As the script gave them, where that differs from `all`.
    own: Option<Vec<Argument>>,
}

/// One thing that a call amounts to.
pub(crate) struct Effect {
    pub operation: String,
    /// The operation whose spec gives the arguments their types, if that is another.
    pub typed_by: Option<String>,
    pub arguments: Arguments,
}

impl Effect {
    pub(crate) fn new(operation: &str, arguments: Arguments) -> Self {
        Self { operation: operation.into(), typed_by: None, arguments }
    }
}

/// `owner[name]` is the field `name` of `owner` to most servers, and `tags[]` an item of `tags`.
fn unbracket(name: &str, value: &Value) -> Option<(String, Value)> {
    let (head, rest) = name.split_once('[').filter(|(head, _)| !head.is_empty())?;
    let steps: Vec<&str> = rest.strip_suffix(']')?.split("][").take(typed::MAX_DEPTH).collect();
    let nest = |inner: Value, step: &&str| match step.bytes().all(|byte| byte.is_ascii_digit()) {
        true if inner.is_array() => inner,
        true => Value::Array(vec![inner]),
        false => Value::Object(Map::from_iter([((*step).to_owned(), inner)])),
    };
    Some((head.to_owned(), steps.iter().rev().fold(value.clone(), nest)))
}

impl Arguments {
    /// Those of an operation from a catalogue, which are one object.
    pub(crate) fn of_fields(fields: &Value) -> Self {
        let mut arguments = Self::default();
        if !fields.is_null() {
            arguments.add_body(fields, false);
        }
        arguments
    }

    /// Those of an HTTP request. `content` is the body's media type among the spec's.
    pub(crate) fn of_request(
        bound: &Bound<'_>,
        content: usize,
        is_json: bool,
        written: Option<Written>,
    ) -> Self {
        let mut arguments = Self { content, ..Self::default() };
        for (parameter, value) in &bound.parameters {
            arguments.add_parameter(parameter.location, &parameter.name, value.clone());
        }
        match (&written, &bound.body) {
            (Some(written), Some(body)) => {
                let readings = written.readings();
                for (value, is_text) in readings {
                    arguments.add_body(value, *is_text);
                }
                if readings.is_empty() {
                    arguments.add_body(body, false);
                }
            }
            (None, Some(body)) => arguments.add_body(body, !is_json),
            (_, None) => {}
        }
        Self { written, ..arguments }
    }

    pub(crate) fn spelt_as(self, own: Self) -> Self {
        Self { own: Some(own.all), ..self }
    }

    pub(crate) fn add_parameter(&mut self, location: Location, name: &str, value: Value) {
        self.all.push(Argument { location: Some(location), name: name.into(), value, is_text: true });
    }

    fn add_body(&mut self, body: &Value, is_text: bool) {
        let field = |name: &str, value: &Value| Argument {
            location: None,
            name: name.into(),
            value: value.clone(),
            is_text,
        };
        match plain_object(body) {
            Some(fields) => self.all.extend(fields.iter().map(|(name, value)| field(name, value))),
            None => self.all.push(field(WHOLE_BODY, body)),
        }
    }

    /// For the person who approves the call: one flat object, unless that would hide where a value goes.
    pub(crate) fn shown(&self) -> Value {
        let count = |name: &str| self.all.iter().filter(|other| other.name == name).count();
        let in_body = || self.all.iter().filter(|argument| argument.location.is_none());
        let is_apart = |argument: &Argument| {
            argument.name != WHOLE_BODY && (count(&argument.name) > 1 || argument.name.starts_with('$'))
        };
        let is_body_apart = in_body().any(is_apart);
        let mut shown = Map::new();
        for argument in &self.all {
            let place = match argument.location {
                Some(location) => is_apart(argument).then(|| location.argument()),
                None => is_body_apart.then_some(WHOLE_BODY),
            };
            let group = place.map(|place| shown.entry(place).or_insert_with(|| Map::new().into()));
            let fields = match group.and_then(Value::as_object_mut) {
                Some(fields) => fields,
                None => &mut shown,
            };
            fields.insert(argument.name.clone(), argument.value.clone());
        }
        // Text that can be read in two ways is shown as it is.
        if let Some(written) = self.written.as_ref().filter(|written| written.readings().len() > 1) {
            shown.insert(WHOLE_BODY.into(), String::from_utf8_lossy(&written.bytes).into());
        }
        shown.into()
    }

    /// Each argument, and each further name under which a server may read a part of it.
    fn spellings(&self) -> Vec<Argument> {
        let mut all = Vec::new();
        for argument in &self.all {
            all.push(argument.clone());
            if let Some((name, value)) =
                unbracket(&argument.name, &argument.value).filter(|_| argument.is_text)
            {
                all.push(Argument { name, value, ..argument.clone() });
            }
        }
        all
    }
}

/// A call in the spec's types: the values of each name, and the names whose values cannot be told.
#[derive(Default)]
struct Reading {
    values: IndexMap<String, Vec<Value>>,
    unread: Vec<String>,
}

impl Reading {
    fn add(&mut self, name: &str, value: Value) {
        let known = self.values.entry(name.into()).or_default();
        if known.len() <= MAX_READINGS && !known.contains(&value) {
            known.push(value);
        }
    }

    /// One flat record for each way to choose among the values. Nothing if there are too many.
    fn records(&self) -> Option<Vec<Value>> {
        let mut records = vec![Map::new()];
        for (name, values) in &self.values {
            if records.len() * values.len() > MAX_READINGS {
                return None;
            }
            let Some((last, others)) = values.split_last() else { continue };
            let mut more = Vec::new();
            for record in &mut records {
                for value in others {
                    let mut copy = record.clone();
                    copy.insert(name.clone(), value.clone());
                    more.push(copy);
                }
                record.insert(name.clone(), last.clone());
            }
            records.append(&mut more);
        }
        Some(records.into_iter().map(Value::Object).collect())
    }
}

/// What the spec says of an operation's arguments.
struct Spec<'a> {
    bundle: &'a Bundle,
    operation: &'a Operation,
    plan: &'a CallPlan,
    body: Form,
}

impl<'a> Spec<'a> {
    fn new(bundle: &'a Bundle, operation: &'a Operation, plan: &'a CallPlan, content: usize) -> Self {
        let body = plan.bodies.get(content).cloned().unwrap_or_default();
        let named = body.reference.as_ref().map(|name| Form::clone(&bundle.named_form(name)));
        Self { bundle, operation, plan, body: named.unwrap_or(body) }
    }

    /// The declared name and form that a server would take an argument for. Many ignore case, and many
    /// do not mind whether a value comes in the query or in the body.
    fn declared(&self, argument: &Argument) -> Option<(&str, &Form)> {
        if argument.name == WHOLE_BODY {
            return Some((WHOLE_BODY, &self.body));
        }
        let parameters = self.operation.parameters.iter().filter_map(|parameter| {
            let form = &self.plan.parameter(self.operation, parameter)?.form;
            Some((Some(parameter.location), parameter.name.as_str(), form))
        });
        let fields = self.body.fields.iter().map(|(name, form)| (None, name.as_str(), form));
        let namesakes =
            parameters.chain(fields).filter(|(_, name, _)| typed::is_same_name(name, &argument.name));
        let best = namesakes
            .min_by_key(|(location, name, _)| (*name != argument.name, *location != argument.location));
        best.map(|(_, name, form)| (name, form))
    }

    /// Whether a server makes several arguments of this one, by the names of its fields.
    fn spreads(&self, argument: &Argument) -> bool {
        let is_own = |parameter: &&stator_bundle::Parameter| {
            parameter.name == argument.name && Some(parameter.location) == argument.location
        };
        match (argument.location, self.operation.parameters.iter().find(is_own)) {
            (Some(Location::QueryString), _) | (Some(Location::Query | Location::Cookie), None) => true,
            (_, Some(parameter)) => {
                parameter.encoding.explode && parameter.encoding.style == stator_bundle::Style::Form
            }
            _ => false,
        }
    }

    fn is_file(&self, name: &str) -> bool {
        let mut contents = self.operation.body.iter().flat_map(|body| &body.content);
        name == WHOLE_BODY || contents.any(|content| file_fields(&self.bundle.types, content).contains(&name))
    }

    /// The arguments in the script's own types.
    fn read_own(&self, arguments: &Arguments) -> Reading {
        let mut reading = Reading::default();
        for argument in arguments.own.as_ref().unwrap_or(&arguments.all) {
            reading.add(&argument.name, argument.value.clone());
            for (name, value) in
                plain_object(&argument.value).filter(|_| self.spreads(argument)).into_iter().flatten()
            {
                reading.add(name, value.clone());
            }
        }
        reading
    }

    fn read(&self, arguments: &Arguments, lean: Lean) -> Reading {
        let mut flat = Arguments::default();
        let mut reading = Reading::default();
        for argument in &arguments.all {
            flat.all.push(argument.clone());
            let inner =
                plain_object(&argument.value).filter(|_| self.spreads(argument)).into_iter().flatten();
            flat.all.extend(inner.map(|(name, value)| Argument {
                name: name.clone(),
                value: value.clone(),
                ..argument.clone()
            }));
            for (name, value) in written::patched(&argument.value).filter(|_| argument.name == WHOLE_BODY) {
                match value {
                    // The spec gives a patch's values no types, so they are as open as text.
                    Some(value) => flat.all.push(Argument {
                        name,
                        value: value.clone(),
                        is_text: true,
                        ..argument.clone()
                    }),
                    None => reading.unread.push(name),
                }
            }
        }
        let any = Form::default();
        for argument in flat.spellings() {
            let (name, form) = self.declared(&argument).unwrap_or((&argument.name, &any));
            let mut typer = Typer { bundle: self.bundle, is_text: argument.is_text, lean, is_unread: false };
            for value in typer.values(&argument.value, form) {
                reading.add(name, value);
            }
            if typer.is_unread || (argument.value.get(BLOB_TAG).is_some() && !self.is_file(name)) {
                reading.unread.push(name.into());
            }
        }
        reading
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_name_in_two_places_is_shown_in_each() {
        let mut arguments = Arguments::of_fields(&json!({ "name": "new", "size": 1 }));
        arguments.add_parameter(Location::Query, "force", true.into());
        assert_eq!(arguments.shown(), json!({ "name": "new", "size": 1, "force": true }));
        arguments.add_parameter(Location::Path, "name", "old".into());
        let apart =
            json!({ "$body": { "name": "new", "size": 1 }, "force": true, "$path": { "name": "old" } });
        assert_eq!(arguments.shown(), apart);
    }

    #[test]
    fn each_choice_of_values_is_a_record() {
        let mut reading = Reading::default();
        for (name, value) in [("a", 1), ("a", 2), ("b", 3), ("a", 1)] {
            reading.add(name, value.into());
        }
        assert_eq!(reading.records().unwrap(), [json!({ "a": 2, "b": 3 }), json!({ "a": 1, "b": 3 })]);
    }

    #[test]
    fn brackets_spell_fields_and_items() {
        assert_eq!(unbracket("a[b][]", &json!(1)), Some(("a".into(), json!({ "b": [1] }))));
    }
}
