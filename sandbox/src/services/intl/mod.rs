//! `Intl`, on ICU4X and jiff. The guest has checked the options and filled in their defaults.

mod dates;
mod numbers;
mod parts;
mod words;

use fixed_decimal::{Decimal, FloatPrecision};
use icu_locale_core::Locale;
use serde::Deserialize;

use super::{Served, json, string};

/// ICU4X holds every digit of a number.
const MAX_NUMBER_CHARS: usize = 700;

pub(super) fn ask(name: &str, a: &str, b: &str) -> Served {
    Ok(match name {
        "locale" => string(locale(a)?.to_string()),
        "timeZone" => string(dates::zone_name(a)?),
        "currencyDigits" => json(&numbers::currency_digits(a)?),
        "date" => json(&dates::format(&read(a)?, b)?),
        "number" => json(&numbers::format(&read(a)?, b)?),
        "compare" => json(&words::compare(&read(a)?, read(b)?)?),
        "plural" => string(words::plural(&read(a)?, b)?),
        "enumeration" => string(words::list(&read(a)?, read(b)?)?),
        "relative" => string(words::relative(&read(a)?, b)?),
        "displayName" => string(words::display_name(&read(a)?, b)?),
        _ => return Err("the host has no such service".into()),
    })
}

fn read<'a, T: Deserialize<'a>>(json: &'a str) -> Result<T, String> {
    serde_json::from_str(json).map_err(|_| "Intl was given a value that it cannot read".into())
}

fn locale(tag: &str) -> Result<Locale, String> {
    Locale::try_from_str(tag).map_err(|_| format!("Incorrect locale information provided: \"{tag:.40}\""))
}

fn decimal(digits: &str) -> Result<Decimal, String> {
    let exact =
        (digits.len() <= MAX_NUMBER_CHARS && !digits.contains('e')).then(|| digits.parse().ok()).flatten();
    let float = || Decimal::try_from_f64(digits.parse().ok()?, FloatPrecision::RoundTrip).ok();
    exact.or_else(float).ok_or_else(|| format!("{digits:.40} is not a finite number"))
}

fn unsupported(error: impl std::fmt::Display) -> String {
    format!("This locale and these options are not supported here ({error})")
}
