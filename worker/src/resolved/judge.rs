//! Puts a resolved call to the source's rules.

use serde_json::{Value, json};
use stator_bundle::text::{clip, squash};
use stator_bundle::{Category, Location, Media, Operation};
use stator_policy::{Denial, Fields, Unread};

use super::typed::Lean;
use super::{Argument, Arguments, MAX_READINGS, Spec, WHOLE_BODY, written};
use crate::session::Session;

fn blocked(name: &str) -> Denial {
    Denial::Rule(format!("`{}` is, or holds, a field that it blocks", clip(name, 80)))
}

impl Spec<'_> {
    /// Whether the server reads fields out of the body.
    fn has_fields(&self) -> bool {
        let mut contents = self.operation.body.iter().flat_map(|body| &body.content);
        !self.body.fields.is_empty()
            || contents.any(|content| matches!(content.media(), Media::Json | Media::Form | Media::Multipart))
    }
}

impl Arguments {
    fn has_unread_body(&self, spec: &Spec<'_>) -> bool {
        let is_unread =
            |written: &written::Written| written.readings().is_empty() && !written.bytes.is_empty();
        self.written.as_ref().is_some_and(is_unread) && spec.has_fields()
    }

    /// Whether the caller may call `operation` with these arguments, however the API reads them.
    /// `typed_by` is the operation that declares them.
    pub(crate) fn check(
        &self,
        session: &Session,
        operation: &Operation,
        typed_by: &Operation,
    ) -> Result<(), Denial> {
        let Session { bundle, guard, .. } = session;
        guard.check(operation)?;
        let fields = Fields::of(bundle);
        if fields.is_none() && !guard.reads_arguments() {
            return Ok(());
        }
        let plan = bundle.plan(typed_by);
        let spec = Spec::new(bundle, typed_by, &plan, self.content);
        if let Some(fields) = &fields {
            self.check_fields(fields, &spec)?;
        }
        if !guard.reads_arguments() {
            return Ok(());
        }
        let too_many = || Denial::Rule(format!("its arguments can be read in more than {MAX_READINGS} ways"));
        let reading = spec.read(self, Lean::AsGiven);
        let is_parameter = |name: &str| typed_by.parameters.iter().any(|parameter| parameter.name == name);
        let has_unread_body = self.has_unread_body(&spec);
        let is_unread = |name: &str| {
            let may_be_in_body =
                spec.body.fields.contains_key(name) || (!spec.body.is_closed && !is_parameter(name));
            reading.unread.iter().any(|unread| unread == name)
                || (has_unread_body && may_be_in_body && name != WHOLE_BODY)
        };
        let unread = (has_unread_body || !reading.unread.is_empty()).then_some(&is_unread as Unread<'_>);
        let records = reading.records().ok_or_else(too_many)?;
        for record in &records {
            guard.check_reading(operation, record, unread)?;
        }
        // A rule may have been written for the script's own types, or for either where the spec gives none.
        for other in [spec.read_own(self), spec.read(self, Lean::Text), spec.read(self, Lean::NotText)] {
            let others = other.records().ok_or_else(too_many)?;
            for record in others.iter().filter(|record| !records.contains(record)) {
                guard.check_forbids(operation, record)?;
            }
        }
        Ok(())
    }

    fn check_fields(&self, fields: &Fields<'_>, spec: &Spec<'_>) -> Result<(), Denial> {
        // A file is no field, but text may be a structure in a format that is not read here.
        let mentions = |argument: &Argument| {
            argument.value.as_str().is_some_and(|text| fields.mentioned_in(text.as_bytes()))
        };
        let is_hidden = |written: &written::Written| {
            fields.mentioned_in(&written.bytes)
                || written.bytes.contains(&0)
                || written.bytes.contains(&b'\\')
        };
        if self.all.iter().any(|argument| argument.name == WHOLE_BODY && mentions(argument))
            || (self.has_unread_body(spec) && self.written.as_ref().is_some_and(is_hidden))
        {
            return Err(Denial::Rule("the body cannot be read, and may hold a field that it blocks".into()));
        }
        self.all
            .iter()
            .find_map(|argument| blocked_in(fields, spec, argument))
            .map_or(Ok(()), |name| Err(blocked(&name)))
    }
}

/// The fields that a filter like `{ssn: 1}` or `{or: [{ssn: 1}]}` tests. Deeper ones are of other types.
fn filter_names(filter: &Value) -> Vec<&str> {
    let mut names = Vec::new();
    let mut pending = vec![filter];
    while let Some(part) = pending.pop() {
        pending.extend(part.as_array().into_iter().flatten());
        for (name, inner) in part.as_object().into_iter().flatten() {
            names.push(name.as_str());
            pending.extend(["and", "or", "not"].contains(&squash(name).as_str()).then_some(inner));
        }
    }
    names
}

/// The first blocked field that one argument names.
fn blocked_in(fields: &Fields<'_>, spec: &Spec<'_>, argument: &Argument) -> Option<String> {
    let Argument { location, name, value, is_text } = argument;
    let operation = spec.operation;
    // A structure can travel as JSON inside a query or a form.
    let parsed = value.as_str().filter(|_| *is_text).and_then(|text| written::parse_json(text.as_bytes()));
    let value = parsed.as_ref().unwrap_or(value);
    let body = operation.request_content().map(|content| &content.schema);
    let answer = operation.response_content().map(|content| &content.schema);
    let declared =
        operation.parameters.iter().find(|one| one.name == *name && Some(one.location) == *location);
    let found = |value: &Value, schema| fields.find(value, schema).map(str::to_owned);
    if operation.category == Category::Read
        && *location != Some(Location::Path)
        && let Some(filter) = filter_names(value).into_iter().find(|name| fields.filters_by(name, answer))
    {
        return Some(filter.into());
    }
    match declared {
        Some(_) if *location == Some(Location::Query) && fields.filters_by(name, answer) => {
            Some(name.clone())
        }
        Some(parameter) => found(value, Some(&parameter.schema)),
        None if name == WHOLE_BODY => {
            let changes = value.as_array().into_iter().flatten().filter(|step| step["op"].is_string());
            let mut pointers =
                changes.flat_map(|step| [&step["path"], &step["from"]]).filter_map(Value::as_str);
            let in_pointer = pointers.find_map(|pointer| {
                let steps: Vec<String> = written::steps(pointer).take(super::typed::MAX_DEPTH).collect();
                let nest = |inner: Value, step: &String| match step == "-" || step.parse::<u64>().is_ok() {
                    true => json!([inner]),
                    false => json!({ step: inner }),
                };
                found(&steps.iter().rev().fold(Value::Null, nest), answer)
            });
            in_pointer.or_else(|| found(value, body))
        }
        None => found(&json!({ name: value }), body),
    }
}
