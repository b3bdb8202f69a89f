//! JSON arguments as Cedar's values.

use cedar_policy::RestrictedExpression as Term;
use serde_json::Value;
use stator_bundle::arguments::BIGINT_TAG;

/// A Cedar decimal is a 64-bit count of these parts of one.
const SCALE: i128 = 10_000;
const PLACES: usize = 4;

/// How to put what Cedar's types cannot hold.
#[derive(Clone, Copy, Default)]
pub(crate) struct Rounding {
    /// A null is an empty record, so that `has` is true of it. Otherwise it is left out.
    pub keeps_nulls: bool,
    /// A decimal with too many places is rounded away from zero, and not towards it.
    pub rounds_out: bool,
}

pub(crate) fn has_null(value: &Value) -> bool {
    match value {
        Value::Object(fields) => fields.values().any(has_null),
        other => other.is_null(),
    }
}

/// Cedar has only 64-bit integers. Other numbers become text, so comparing one is an error.
pub(crate) fn term(value: &Value, rounding: Rounding) -> Option<Term> {
    let number =
        |digits: &str| digits.parse().map_or_else(|_| Term::new_string(digits.into()), Term::new_long);
    Some(match value {
        Value::Null => return Term::new_record([]).ok().filter(|_| rounding.keeps_nulls),
        Value::Bool(flag) => Term::new_bool(*flag),
        Value::Number(digits) => number(&digits.to_string()),
        Value::String(text) => Term::new_string(text.clone()),
        Value::Array(items) => Term::new_set(items.iter().filter_map(|item| term(item, rounding))),
        Value::Object(fields) => match fields.get(BIGINT_TAG).and_then(Value::as_str) {
            Some(digits) => number(digits),
            None => {
                let terms =
                    fields.iter().filter_map(|(name, field)| Some((name.clone(), term(field, rounding)?)));
                Term::new_record(terms).ok()?
            }
        },
    })
}

/// A number as the text of a decimal. One beyond the range is the nearest that there is.
fn decimal(value: &Value, rounds_out: bool) -> Option<String> {
    // Many APIs take money as text.
    let digits = match value.get(BIGINT_TAG).unwrap_or(value).as_str().map(str::trim) {
        Some(text) => {
            let number = text.parse::<f64>().ok().filter(|number| !number.is_nan())?;
            let is_plain = text.bytes().all(|byte| byte.is_ascii_digit() || b"-.".contains(&byte));
            if is_plain { text.to_owned() } else { number.clamp(f64::MIN, f64::MAX).to_string() }
        }
        None => value.as_f64()?.to_string(),
    };
    let (sign, digits) = digits.strip_prefix('-').map_or(("", &*digits), |digits| ("-", digits));
    let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
    let (kept, rest) = fraction.split_at_checked(PLACES).unwrap_or((fraction, ""));
    let carry = i128::from(rounds_out && rest.bytes().any(|digit| digit != b'0'));
    let parts = format!("{whole}{kept:0<PLACES$}").parse::<i128>().unwrap_or(i128::MAX);
    let parts = parts.saturating_add(carry).min(i64::MAX.into());
    Some(format!("{sign}{}.{:0PLACES$}", parts / SCALE, parts % SCALE))
}

/// Whether any of the decimals depends on the rounding.
pub(crate) fn is_inexact(arguments: &Value) -> bool {
    let mut values = arguments.as_object().into_iter().flat_map(|fields| fields.values());
    values.any(|value| decimal(value, true) != decimal(value, false))
}

/// Each top-level number, by name.
pub(crate) fn decimals(arguments: &Value, rounding: Rounding) -> impl Iterator<Item = (String, Term)> {
    let fields = arguments.as_object().into_iter().flatten();
    fields.filter_map(move |(name, value)| {
        Some((name.clone(), Term::new_decimal(decimal(value, rounding.rounds_out)?)))
    })
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_number_lies_between_its_two_decimals() {
        for (value, inner, outer) in [
            (json!(20), "20.0000", "20.0000"),
            (json!(19.99), "19.9900", "19.9900"),
            (json!(-100.00001), "-100.0000", "-100.0001"),
            (json!(" 500.00"), "500.0000", "500.0000"),
            (json!("+5e2"), "500.0000", "500.0000"),
            (json!(1e300), "922337203685477.5807", "922337203685477.5807"),
        ] {
            assert_eq!([decimal(&value, false).unwrap(), decimal(&value, true).unwrap()], [inner, outer]);
        }
        assert_eq!(decimal(&json!("one"), false), None);
    }
}
