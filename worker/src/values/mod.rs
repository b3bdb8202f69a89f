//! Makes each argument go out as the script meant it, and says where it is not what the spec asks for.
//!
//! A doubtful value is still sent, since specs are often wrong. Only one that would reach the API as
//! something else than the script said is refused.

mod decimals;
mod filters;

use serde_json::{Value, json};
use stator_bundle::arguments::{BIGINT_TAG, BLOB_TAG, Bound, plain_object};
use stator_bundle::plan::names::PRESENTATION_PARAMS;
use stator_bundle::plan::{CallPlan, Form, Moment};
use stator_bundle::text::{clip, nearest, squash, words};
use stator_bundle::{Bundle, Kind, Location, Media, Operation, kinds};
use stator_proto::Failure;

pub(crate) use decimals::Decimals;
pub(crate) use filters::undefined_filters;

use crate::connector::{Session, invalid};
use crate::http::style::scalar;

const MAX_SAFE_INTEGER: f64 = 9_007_199_254_740_991.0;
/// A large number with no more digits than this before its zeros was meant as it is, like 10^18.
const ROUND_DIGITS: usize = 6;
const MAX_DOUBTS: usize = 5;
const VALUES_SHOWN: usize = 12;

/// Checks and mends `bound` in place. `dates` are the arguments that were `Date`s, and `body` says which
/// of the operation's media types is sent.
pub(crate) fn conform(
    session: &Session,
    operation: &Operation,
    plan: &CallPlan,
    bound: &mut Bound<'_>,
    dates: &[String],
    body: usize,
) -> Result<(), Failure> {
    let bundle = &*session.bundle;
    let mut checker = Checker {
        bundle,
        decimals: &session.run.decimals.lock(),
        dates,
        // GraphQL is validated whole, and a database converts values itself.
        has_doubts: bundle.kind != kinds::GRAPHQL && bundle.kind != kinds::SQL,
        place: Place::Json,
        path: Vec::new(),
        doubts: Vec::new(),
    };
    let any = Form::default();
    for (parameter, value) in &mut bound.parameters {
        checker.place = match parameter.location {
            Location::Path => Place::Path,
            _ if parameter.encoding.media_type.is_some() => Place::Json,
            _ => Place::Text,
        };
        let form = plan.parameter(operation, parameter).map_or(&any, |parameter| &parameter.form);
        checker.path = vec![parameter.name.clone()];
        checker.check(value, form)?;
        let is_filter = parameter.location == Location::Query
            && !PRESENTATION_PARAMS.contains(&&*squash(&parameter.name));
        if is_filter && parameter.encoding.explode && checker.place == Place::Text && *value == json!([]) {
            checker.warn("is an empty list, so it was left out and narrows nothing.");
        }
    }
    if let Some(value) = &mut bound.body {
        let content = operation.body.as_ref().and_then(|declared| declared.content.get(body));
        checker.place = if content.is_none_or(|content| content.media() == Media::Json) {
            Place::Json
        } else {
            Place::Text
        };
        checker.path.clear();
        // Text may be a body that the script wrote out itself, and a list may be lines of JSON.
        let is_written =
            value.is_string() || content.is_some_and(|content| content.media() == Media::JsonLines);
        checker.check(value, plan.bodies.get(body).filter(|_| !is_written).unwrap_or(&any))?;
    }
    // Binding has already warned of an undeclared key that stood beside the parameters.
    let is_known = |doubt: &String| {
        let start =
            doubt.split_once(" is not in the spec").map(|(name, _)| format!("{name} is not in the spec"));
        start.is_some_and(|start| bound.warnings.iter().any(|warning| warning.starts_with(&start)))
    };
    checker.doubts.retain(|doubt| !is_known(doubt));
    bound.warnings.append(&mut checker.doubts);
    Ok(())
}

/// What a value is written into.
#[derive(Clone, Copy, PartialEq)]
enum Place {
    Json,
    /// A query, header, form or XML, where `5` and `"5"` are the same.
    Text,
    Path,
}

struct Checker<'a> {
    bundle: &'a Bundle,
    decimals: &'a Decimals,
    dates: &'a [String],
    has_doubts: bool,
    place: Place,
    /// The names that lead to the value at hand.
    path: Vec<String>,
    doubts: Vec<String>,
}

fn is_unsafe_integer(text: &str) -> bool {
    let digits = text.strip_prefix('-').unwrap_or(text);
    digits.len() >= 16
        && !digits.starts_with('0')
        && digits.bytes().all(|byte| byte.is_ascii_digit())
        && digits.parse().is_ok_and(|number: f64| number > MAX_SAFE_INTEGER)
}

fn kind_of(value: &Value) -> Kind {
    match value.get(BIGINT_TAG).and_then(Value::as_str) {
        Some(digits) if digits.contains(['.', 'e', 'E']) => Kind::Number,
        Some(_) => Kind::Integer,
        None => Kind::of(value),
    }
}

fn described(kind: Kind) -> &'static str {
    match kind {
        Kind::Object => "an object",
        Kind::Array => "a list",
        Kind::String => "a string",
        Kind::Integer => "an integer",
        Kind::Number => "a number",
        Kind::Boolean => "true or false",
        Kind::Null => "null",
    }
}

impl Checker<'_> {
    fn name(&self) -> String {
        if self.path.is_empty() { "the body".into() } else { format!("`{}`", clip(&self.path.join("."), 80)) }
    }

    fn warn(&mut self, text: &str) {
        let doubt = format!("{} {text}", self.name());
        if self.doubts.len() < MAX_DOUBTS && !self.doubts.contains(&doubt) {
            self.doubts.push(doubt);
        }
    }

    fn check(&mut self, value: &mut Value, form: &Form) -> Result<(), Failure> {
        if let Some(name) = &form.reference {
            return self.check(value, &self.bundle.named_form(name));
        }
        if value.is_null() || value.get(BLOB_TAG).is_some() {
            return Ok(());
        }
        // Written as text, one value is a list of one, and `a,b` may be a list of two.
        let is_scalar = !value.is_array() && plain_object(value).is_none();
        if self.place != Place::Json && is_scalar && form.kinds == [Kind::Array] {
            let is_joined = value.as_str().is_some_and(|text| text.contains([',', ' ', '|']));
            return self
                .check(value, form.items.as_deref().filter(|_| !is_joined).unwrap_or(&Form::default()));
        }
        match value {
            Value::Number(_) => self.mend_number(value, form)?,
            Value::String(_) => self.mend_text(value, form),
            _ => {}
        }
        if self.has_doubts {
            self.doubt(value, form);
        }
        let any = Form::default();
        match value {
            Value::Array(items) => {
                for item in items {
                    self.check(item, form.items.as_deref().unwrap_or(&any))?;
                }
            }
            Value::Object(fields) if !fields.contains_key(BIGINT_TAG) => {
                for (name, field) in fields {
                    self.path.push(name.clone());
                    let declared = form.fields.get(name);
                    if declared.is_none() && form.is_closed && self.has_doubts {
                        let near = nearest(name, form.fields.keys().map(String::as_str), 1);
                        let advice = near.first().map(|near| format!(" Did you mean `{near}`?"));
                        self.warn(&format!(
                            "is not in the spec, and was sent.{}",
                            advice.unwrap_or_default()
                        ));
                    }
                    self.check(field, declared.or(form.extra.as_deref()).unwrap_or(&any))?;
                    self.path.pop();
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn mend_number(&mut self, value: &mut Value, form: &Form) -> Result<(), Failure> {
        let Some(number) = value.as_f64() else { return Ok(()) };
        let key = self.path.last().map_or("", String::as_str);
        // A connector of one's own knows the tag only for integers.
        let is_built_in =
            [kinds::HTTP, kinds::MCP, kinds::GRAPHQL, kinds::SQL].contains(&self.bundle.kind.as_str());
        match self.decimals.original(key, number) {
            Some(Ok(digits)) if is_built_in => *value = json!({ BIGINT_TAG: digits }),
            Some(_) => self
                .warn("may have lost digits: it was read as a decimal longer than a JavaScript number holds"),
            None if number.abs() > MAX_SAFE_INTEGER
                && decimals::significant(&format!("{number:e}")).len() > ROUND_DIGITS =>
            {
                let last_word = words(key).last().unwrap_or_default().to_ascii_lowercase();
                let advice =
                    "is beyond 2^53, where a JavaScript number is rounded. Give it as a BigInt or as text";
                if self.place == Place::Path || matches!(last_word.as_str(), "id" | "ids") {
                    return Err(invalid(format!("{} {advice}.", self.name())));
                }
                if !form.kinds.contains(&Kind::Number) {
                    self.warn(advice);
                }
            }
            None => {}
        }
        Ok(())
    }

    fn mend_text(&mut self, value: &mut Value, form: &Form) {
        let Some(text) = value.as_str() else { return };
        // A reply shows such an integer as text, and so that is how an agent gives it back.
        if is_unsafe_integer(text) && form.allows(Kind::Integer) && !form.allows(Kind::String) {
            *value = json!({ BIGINT_TAG: text });
        } else if self.dates.iter().any(|date| date == text) {
            let seconds = || text.parse::<jiff::Timestamp>().ok().map(|moment| moment.as_second().into());
            let written = match form.moment {
                Some(Moment::Day) => text.split('T').next().map(Value::from),
                Some(Moment::Seconds) => seconds(),
                None => None,
            };
            *value = written.unwrap_or_else(|| value.take());
        }
    }

    fn fits_kind(&self, value: &Value, form: &Form) -> bool {
        if form.kinds.is_empty() || form.allows(kind_of(value)) {
            return true;
        }
        let Ok(text) = scalar(value) else { return false };
        // Written out, text may be anything that the script has serialised itself.
        self.place != Place::Json
            && form.kinds.iter().any(|kind| match kind {
                Kind::String => true,
                Kind::Integer => text.parse::<i128>().is_ok(),
                Kind::Number => text.parse::<f64>().is_ok(),
                Kind::Boolean => matches!(text.to_lowercase().as_str(), "true" | "false" | "1" | "0"),
                Kind::Object | Kind::Array => value.is_string(),
                Kind::Null => false,
            })
    }

    fn doubt(&mut self, value: &Value, form: &Form) {
        if !self.fits_kind(value, form) {
            let wanted: Vec<_> = form.kinds.iter().map(|kind| described(*kind)).collect();
            let given = described(kind_of(value));
            return self.warn(&format!(
                "is {given} where the spec has {}, and was sent as it is.",
                wanted.join(" or ")
            ));
        }
        let Ok(text) = scalar(value) else { return };
        let is_allowed = |allowed: &Value| scalar(allowed).is_ok_and(|allowed| allowed == text);
        if !form.values.is_empty() && !form.values.iter().any(is_allowed) {
            let mut shown: Vec<_> = form.values.iter().take(VALUES_SHOWN).map(Value::to_string).collect();
            shown.extend((form.values.len() > VALUES_SHOWN).then(|| "…".to_owned()));
            let allowed = clip(&shown.join(", "), 200).into_owned();
            self.warn(&format!("was sent as \"{}\", which is not one of {allowed}.", clip(&text, 40)));
        }
    }
}
