//! What a workflow runs, and what it expects.

use serde::{Deserialize, Deserializer, Serialize};
use serde_json::Value;
use stator_proto::{ErrorCode, Outcome};
use utoipa::ToSchema;

use crate::error::{Kind, Result};
use crate::sources::{DEFAULT_ENVIRONMENT, check_slug};
use crate::{Plane, runs};

const MAX_ASSERTIONS: usize = 200;
/// The sandbox leaves this wherever it cuts a value.
const CUT_MARK: &str = "…";
/// The end of a text that it shortened.
const CUT_TEXT: &str = " more characters";
const TYPES: [&str; 6] = ["null", "boolean", "number", "string", "array", "object"];

/// A script, its input, and what must hold of its value.
#[derive(Clone, Debug, Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub(crate) struct Definition {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub description: Option<String>,
    /// Default: `production`.
    #[serde(default = "production")]
    pub environment: String,
    pub code: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub input: Option<Value>,
    #[serde(default)]
    pub assertions: Vec<Assertion>,
    /// The code that the run must fail with. Without it, the run must succeed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub expect_error: Option<String>,
}

fn production() -> String {
    DEFAULT_ENVIRONMENT.into()
}

/// Null is a value to compare with.
fn present<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Value>, D::Error> {
    Value::deserialize(deserializer).map(Some)
}

/// The part of the value at `path` exists, and passes each test that is given.
#[derive(Clone, Debug, Default, Deserialize, Serialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Assertion {
    /// A JSON pointer. Default: the whole value.
    pub path: String,
    #[serde(deserialize_with = "present", skip_serializing_if = "Option::is_none")]
    pub equals: Option<Value>,
    /// A part of a text, an item of an array, or some fields of an object.
    #[serde(deserialize_with = "present", skip_serializing_if = "Option::is_none")]
    pub contains: Option<Value>,
    /// `null`, `boolean`, `number`, `string`, `array` or `object`.
    #[serde(rename = "type", skip_serializing_if = "Option::is_none")]
    pub kind: Option<String>,
    /// Bounds on a number, or on the length of a text or an array.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub min: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max: Option<f64>,
}

fn type_of(value: &Value) -> &'static str {
    let tests = [Value::is_null, Value::is_boolean, Value::is_number, Value::is_string, Value::is_array];
    TYPES[tests.iter().position(|test| test(value)).unwrap_or(tests.len())]
}

/// `1.0` and `1` are one number.
fn same(a: &Value, b: &Value) -> bool {
    match (a, b) {
        (Value::Number(a), Value::Number(b)) => a.as_f64() == b.as_f64(),
        (Value::Array(a), Value::Array(b)) => a.len() == b.len() && a.iter().zip(b).all(|(a, b)| same(a, b)),
        (Value::Object(ours), Value::Object(theirs)) => ours.len() == theirs.len() && contains(a, b),
        _ => a == b,
    }
}

fn contains(whole: &Value, part: &Value) -> bool {
    match (whole, part) {
        (Value::String(whole), Value::String(part)) => whole.contains(part),
        (Value::Array(items), _) => {
            items.iter().any(|item| same(item, part) || (item.is_object() && contains(item, part)))
        }
        (Value::Object(whole), Value::Object(part)) => {
            part.iter().all(|(key, value)| whole.get(key).is_some_and(|own| same(own, value)))
        }
        _ => false,
    }
}

impl Assertion {
    /// What does not hold. It never quotes the value, which not every reader may see.
    fn problem(&self, value: &Value) -> Option<String> {
        let place = if self.path.is_empty() { "The value" } else { &self.path };
        let Some(found) = value.pointer(&self.path) else { return Some(format!("{place} is missing.")) };
        let length = found.as_array().map(Vec::len).or_else(|| Some(found.as_str()?.chars().count()));
        let size = found.as_f64().or(length.map(|length| length as f64));
        let brief = |value: &Value| stator_bundle::text::clip(&value.to_string(), 200).into_owned();
        let failed = [
            self.kind
                .as_ref()
                .filter(|kind| *kind != type_of(found))
                .map(|kind| format!("is not of type {kind}")),
            self.equals
                .as_ref()
                .filter(|wanted| !same(found, wanted))
                .map(|wanted| format!("does not equal {}", brief(wanted))),
            self.contains
                .as_ref()
                .filter(|part| !contains(found, part))
                .map(|part| format!("does not contain {}", brief(part))),
            self.min
                .filter(|min| size.is_none_or(|size| size < *min))
                .map(|min| format!("is not at least {min}")),
            self.max
                .filter(|max| size.is_none_or(|size| size > *max))
                .map(|max| format!("is not at most {max}")),
        ];
        failed.into_iter().flatten().next().map(|what| format!("{place} {what}."))
    }

    /// The same for a value that was truncated. It passes only if the whole value would.
    fn problem_in_truncated(&self, value: &Value) -> Option<String> {
        let problem = self.problem(value);
        let is_certain = match value.pointer(&self.path) {
            None => false,
            Some(found) if !found.to_string().contains(CUT_MARK) => true,
            // Any other marked text stands for something that was left out.
            Some(Value::String(text)) if !text.ends_with(CUT_TEXT) => false,
            // What is left proves its type, its contents and a least length.
            Some(_) => problem.is_none() && self.max.is_none(),
        };
        if is_certain {
            return problem;
        }
        let place = if self.path.is_empty() { "The value" } else { &self.path };
        Some(format!(
            "{place} cannot be judged, since the value was truncated. Return less, such as a count."
        ))
    }

    /// That a value has the type of `value`, and so do its fields. Live data changes, and its shape should not.
    pub(super) fn shape_of(value: &Value) -> Vec<Self> {
        let fields = value.as_object().into_iter().flatten();
        let fields = fields.filter(|(key, field)| *key != CUT_MARK && *field != CUT_MARK).take(20);
        let fields =
            fields.map(|(key, field)| (format!("/{}", key.replace('~', "~0").replace('/', "~1")), field));
        let typed = |(path, value): (String, &Value)| Self {
            path,
            kind: (!value.is_null()).then(|| type_of(value).into()),
            ..Self::default()
        };
        [(String::new(), value)].into_iter().chain(fields).map(typed).collect()
    }
}

impl Definition {
    /// Refuses one that could never be judged.
    pub(super) fn check(&self, plane: &Plane, name: &str) -> Result<()> {
        check_slug("A workflow's name", name)?;
        check_slug("An environment's name", &self.environment)?;
        let limit = plane.settings.run.script_bytes;
        let any = |is_wrong: fn(&Assertion) -> bool| self.assertions.iter().any(is_wrong);
        let wrong = if self.code.len() > limit
            || self.input.as_ref().is_some_and(|input| input.to_string().len() > limit)
        {
            format!("`code` and `input` may each have {limit} bytes.")
        } else if self.assertions.len() > MAX_ASSERTIONS {
            format!("A workflow may have {MAX_ASSERTIONS} assertions.")
        } else if any(|one| !one.path.is_empty() && !one.path.starts_with('/')) {
            "An assertion's `path` is a JSON pointer, like /items/0/name.".into()
        } else if any(|one| one.kind.as_deref().is_some_and(|kind| !TYPES.contains(&kind))) {
            format!("An assertion's `type` is one of {}.", TYPES.join(", "))
        } else if self.expect_error.as_ref().is_some_and(|code| {
            !self.assertions.is_empty() || ErrorCode::ALL.iter().all(|known| known.name() != code)
        }) {
            "`expectError` is an error code, like API_ERROR, and takes the place of assertions.".into()
        } else {
            return Ok(());
        };
        Err(Kind::InvalidRequest.with(wrong))
    }

    /// Nothing if the run is as expected.
    pub(super) fn problems(&self, outcome: &Outcome) -> Vec<String> {
        match (&outcome.failure, &self.expect_error) {
            (Some(failure), Some(code)) if failure.code == *code => Vec::new(),
            (Some(failure), _) => vec![format!("{}: {}", failure.code, runs::told(failure))],
            (None, Some(code)) => vec![format!("The run succeeded, and did not fail with {code}.")],
            (None, None) => {
                let value = outcome
                    .value
                    .as_deref()
                    .and_then(|json| serde_json::from_str(json).ok())
                    .unwrap_or_default();
                let judge = if outcome.value_truncated {
                    Assertion::problem_in_truncated
                } else {
                    Assertion::problem
                };
                self.assertions.iter().filter_map(|assertion| judge(assertion, &value)).collect()
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn each_test_passes_and_fails() {
        let value = json!({ "n": 3, "none": null, "text": "añb", "rows": [{ "a": 1, "b": 2 }] });
        let holds =
            |assertion| serde_json::from_value::<Assertion>(assertion).unwrap().problem(&value).is_none();
        for (path, test, right, wrong) in [
            ("/n", "equals", json!(3.0), json!(null)),
            ("/none", "equals", json!(null), json!(0)),
            ("/rows", "equals", json!([{ "b": 2, "a": 1 }]), json!([{ "a": 1 }])),
            ("/rows", "contains", json!({ "a": 1 }), json!({ "a": 2 })),
            ("/text", "contains", json!("ñ"), json!("c")),
            ("/text", "max", json!(3), json!(2)),
            ("/n", "min", json!(3), json!(3.5)),
            ("/rows", "type", json!("array"), json!("object")),
        ] {
            assert!(
                holds(json!({ "path": path, test: right })) && !holds(json!({ "path": path, test: wrong })),
                "{path} {test}"
            );
        }
        assert!(!holds(json!({ "path": "/absent" })) && !holds(json!({ "path": "/none", "min": 0 })));
    }
}
