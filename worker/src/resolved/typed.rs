//! Gives a value the type that the spec declares, as a lenient server would.

use serde_json::{Map, Value, json};
use stator_bundle::arguments::{BIGINT_TAG, BLOB_TAG, plain_object};
use stator_bundle::plan::Form;
use stator_bundle::{Bundle, Kind};

use super::written::parse_json;
use crate::http::style::scalar;

pub(super) const MAX_DEPTH: usize = 100;
const MAX_SAFE_INTEGER: f64 = 9_007_199_254_740_991.0;

/// How a scalar is read where the spec leaves its type open.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Lean {
    AsGiven,
    Text,
    NotText,
}

pub(super) struct Typer<'a> {
    pub bundle: &'a Bundle,
    /// The value is sent as text.
    pub is_text: bool,
    pub lean: Lean,
    /// Some part is not of its type, and what a server makes of that cannot be told.
    pub is_unread: bool,
}

/// Go's and .NET's readers ignore the case of a name.
pub(super) fn is_same_name(a: &str, b: &str) -> bool {
    a.chars()
        .flat_map(char::to_uppercase)
        .flat_map(char::to_lowercase)
        .eq(b.chars().flat_map(char::to_uppercase).flat_map(char::to_lowercase))
}

/// `1`, `+01` and `1.0` are all one number.
pub(super) fn number(text: &str) -> Option<Value> {
    let text = text.trim();
    if let Ok(whole) = text.parse::<i64>() {
        return Some(whole.into());
    }
    let float = text.parse::<f64>().ok().filter(|float| float.is_finite())?;
    Some(match float.abs() > MAX_SAFE_INTEGER {
        true if crate::http::response::is_json(text) => json!({ BIGINT_TAG: text }),
        false if float.fract() == 0.0 => (float as i64).into(),
        _ => float.into(),
    })
}

fn flag(text: &str) -> Option<Value> {
    match text.trim().to_ascii_lowercase().as_str() {
        "true" | "1" | "yes" | "on" | "t" | "y" => Some(true.into()),
        "false" | "0" | "no" | "off" | "f" | "n" => Some(false.into()),
        _ => None,
    }
}

impl Typer<'_> {
    /// The values that a server may take: several for a list where it expects one value.
    pub(super) fn values(&mut self, value: &Value, form: &Form) -> Vec<Value> {
        if let Some(name) = &form.reference {
            return self.values(value, &self.bundle.named_form(name));
        }
        let is_single = !form.kinds.is_empty() && !form.allows(Kind::Array);
        let may_be_single = form.kinds.is_empty() && self.is_text && self.lean != Lean::AsGiven;
        match value {
            Value::Array(items) if (is_single || may_be_single) && !items.is_empty() => {
                items.iter().flat_map(|item| self.values(item, form)).collect()
            }
            _ => vec![self.value(value, form, 0)],
        }
    }

    fn value(&mut self, value: &Value, form: &Form, depth: usize) -> Value {
        if let Some(name) = &form.reference {
            return self.value(value, &self.bundle.named_form(name), depth);
        }
        let allows = |kind| form.kinds.is_empty() || form.allows(kind);
        let any = Form::default();
        let item_form = form.items.as_deref().unwrap_or(&any);
        self.is_unread |= depth > MAX_DEPTH;
        if value.is_null() || value.get(BLOB_TAG).is_some() || depth > MAX_DEPTH {
            return value.clone();
        }
        match (value, plain_object(value)) {
            (Value::Array(items), _) if allows(Kind::Array) => {
                items.iter().map(|item| self.value(item, item_form, depth + 1)).collect()
            }
            (Value::Array(items), _) if items.len() == 1 => self.value(&items[0], form, depth + 1),
            (_, Some(fields)) if allows(Kind::Object) => self.fields(fields, form, depth).into(),
            (_, Some(_)) if allows(Kind::Array) => json!([self.value(value, item_form, depth + 1)]),
            (Value::Array(_), _) | (_, Some(_)) => {
                self.is_unread = true;
                value.clone()
            }
            _ => self.scalar(value, form, depth),
        }
    }

    fn fields(&mut self, fields: &Map<String, Value>, form: &Form, depth: usize) -> Map<String, Value> {
        let any = Form::default();
        let mut typed = Map::new();
        for (name, field) in fields {
            let namesake = || form.fields.iter().find(|(declared, _)| is_same_name(declared, name));
            let declared = form.fields.get_key_value(name).or_else(namesake);
            let (name, form) = declared.unwrap_or((name, form.extra.as_deref().unwrap_or(&any)));
            let field = self.value(field, form, depth + 1);
            self.is_unread |= typed.insert(name.clone(), field).is_some();
        }
        typed
    }

    fn scalar(&mut self, value: &Value, form: &Form, depth: usize) -> Value {
        let Ok(text) = scalar(value) else { return value.clone() };
        let takes_number = form.allows(Kind::Integer) || form.allows(Kind::Number);
        let as_given = match value {
            Value::String(_) | Value::Bool(_) => value.clone(),
            _ => number(&text).unwrap_or_else(|| value.clone()),
        };
        let takes_both = form.allows(Kind::String) && (takes_number || form.allows(Kind::Boolean));
        if form.kinds.is_empty() || takes_both {
            return match self.lean {
                _ if !self.is_text && !takes_both => as_given,
                Lean::AsGiven => as_given,
                Lean::Text => text.into(),
                Lean::NotText => number(&text).or_else(|| flag(&text)).unwrap_or(as_given),
            };
        }
        if form.allows(Kind::String) {
            return text.into();
        }
        let as_number = number(&text).filter(|_| takes_number);
        if let Some(typed) = as_number.or_else(|| flag(&text).filter(|_| form.allows(Kind::Boolean))) {
            return typed;
        }
        if let Some(structure) = parse_json(text.as_bytes()) {
            return self.value(&structure, form, depth + 1);
        }
        if form.allows(Kind::Array) {
            let items = match value {
                Value::String(text) if self.is_text => text.split(',').map(Value::from).collect(),
                _ => json!([value]),
            };
            return self.value(&items, form, depth + 1);
        }
        self.is_unread = true;
        as_given
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Nothing if it cannot be told.
    fn typed(value: Value, kind: Kind) -> Option<Vec<Value>> {
        let bundle = Bundle::new(Default::default());
        let mut typer = Typer { bundle: &bundle, is_text: true, lean: Lean::AsGiven, is_unread: false };
        let values = typer.values(&value, &Form { kinds: vec![kind], ..Form::default() });
        (!typer.is_unread).then_some(values)
    }

    #[test]
    fn a_value_gets_its_declared_type_or_is_unread() {
        for one in [json!("1"), json!(" +01"), json!("1.0"), json!(1.0), json!([["1"]]), json!("[1]")] {
            assert_eq!(typed(one.clone(), Kind::Integer), Some(vec![json!(1)]), "{one}");
        }
        assert_eq!(typed(json!("TRUE"), Kind::Boolean), Some(vec![json!(true)]));
        assert_eq!(typed(json!([7, "a"]), Kind::String), Some(vec![json!("7"), json!("a")]));
        assert_eq!(typed(json!("a,b"), Kind::Array), Some(vec![json!(["a", "b"])]));
        assert_eq!(typed(json!("1st"), Kind::Integer), None);
        assert_eq!(typed(json!({ "a": 1 }), Kind::String), None);
    }
}
