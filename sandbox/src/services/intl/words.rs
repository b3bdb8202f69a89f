//! Collation, plurals, lists, relative times and names.

use std::borrow::Cow;

use fixed_decimal::{Decimal, SignedRoundingMode, UnsignedRoundingMode};
use icu_collator::options::{AlternateHandling, CaseLevel, CollatorOptions, Strength};
use icu_collator::preferences::{CollationCaseFirst, CollationNumericOrdering};
use icu_collator::{Collator, CollatorPreferences};
use icu_experimental::displaynames::multi::{LocaleDisplayNamesFormatter, RegionDisplayNames};
use icu_experimental::relativetime::options::Numeric;
use icu_experimental::relativetime::{RelativeTimeFormatter, RelativeTimeFormatterOptions};
use icu_list::ListFormatter;
use icu_list::options::{ListFormatterOptions, ListLength};
use icu_plurals::{PluralCategory, PluralRules};
use serde::Deserialize;

use super::{decimal, locale, unsupported};

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub(super) struct Collation<'a> {
    locale: &'a str,
    sensitivity: &'a str,
    case_first: &'a str,
    numeric: bool,
    ignore_punctuation: bool,
}

pub(super) fn compare(given: &Collation<'_>, [a, b]: [Cow<'_, str>; 2]) -> Result<i8, String> {
    let (mut preferences, mut options) =
        (CollatorPreferences::from(locale(given.locale)?), CollatorOptions::default());
    if given.numeric {
        preferences.numeric_ordering = Some(CollationNumericOrdering::True);
    }
    preferences.case_first = match given.case_first {
        "upper" => Some(CollationCaseFirst::Upper),
        "lower" => Some(CollationCaseFirst::Lower),
        "false" => Some(CollationCaseFirst::False),
        _ => preferences.case_first,
    };
    options.strength = Some(match given.sensitivity {
        "base" | "case" => Strength::Primary,
        "accent" => Strength::Secondary,
        _ => Strength::Tertiary,
    });
    options.case_level = (given.sensitivity == "case").then_some(CaseLevel::On);
    options.alternate_handling = given.ignore_punctuation.then_some(AlternateHandling::Shifted);
    Ok(Collator::try_new(preferences, options).map_err(unsupported)?.compare(&a, &b) as i8)
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct Wording<'a> {
    locale: &'a str,
    #[serde(rename = "type")]
    kind: &'a str,
    style: &'a str,
    numeric: &'a str,
}

/// As the default number format would show it.
fn shown(digits: &str) -> Result<Decimal, String> {
    let mut number = decimal(digits)?
        .rounded_with_mode(-3, SignedRoundingMode::Unsigned(UnsignedRoundingMode::HalfExpand));
    number.absolute.trim_end();
    Ok(number)
}

pub(super) fn plural(given: &Wording<'_>, digits: &str) -> Result<&'static str, String> {
    let make =
        if given.kind == "ordinal" { PluralRules::try_new_ordinal } else { PluralRules::try_new_cardinal };
    Ok(match make(locale(given.locale)?.into()).map_err(unsupported)?.category_for(&shown(digits)?) {
        PluralCategory::Zero => "zero",
        PluralCategory::One => "one",
        PluralCategory::Two => "two",
        PluralCategory::Few => "few",
        PluralCategory::Many => "many",
        PluralCategory::Other => "other",
    })
}

pub(super) fn list(given: &Wording<'_>, items: Vec<String>) -> Result<String, String> {
    let make = match given.kind {
        "disjunction" => ListFormatter::try_new_or,
        "unit" => ListFormatter::try_new_unit,
        _ => ListFormatter::try_new_and,
    };
    let length = match given.style {
        "short" => ListLength::Short,
        "narrow" => ListLength::Narrow,
        _ => ListLength::Wide,
    };
    let formatter = make(locale(given.locale)?.into(), ListFormatterOptions::default().with_length(length));
    Ok(formatter.map_err(unsupported)?.format(items.iter()).to_string())
}

/// `amount` is a number, a space and a unit.
pub(super) fn relative(given: &Wording<'_>, amount: &str) -> Result<String, String> {
    use RelativeTimeFormatter as F;
    let (digits, unit) = amount.split_once(' ').unwrap_or_default();
    let [long, short, narrow]: [fn(_, _) -> _; 3] = match unit.strip_suffix('s').unwrap_or(unit) {
        "second" => [F::try_new_long_second, F::try_new_short_second, F::try_new_narrow_second],
        "minute" => [F::try_new_long_minute, F::try_new_short_minute, F::try_new_narrow_minute],
        "hour" => [F::try_new_long_hour, F::try_new_short_hour, F::try_new_narrow_hour],
        "day" => [F::try_new_long_day, F::try_new_short_day, F::try_new_narrow_day],
        "week" => [F::try_new_long_week, F::try_new_short_week, F::try_new_narrow_week],
        "month" => [F::try_new_long_month, F::try_new_short_month, F::try_new_narrow_month],
        "quarter" => [F::try_new_long_quarter, F::try_new_short_quarter, F::try_new_narrow_quarter],
        "year" => [F::try_new_long_year, F::try_new_short_year, F::try_new_narrow_year],
        _ => return Err(format!("Invalid unit argument for format() '{unit:.20}'")),
    };
    let make = match given.style {
        "short" => short,
        "narrow" => narrow,
        _ => long,
    };
    let options = RelativeTimeFormatterOptions::default().with_numeric(if given.numeric == "auto" {
        Numeric::Auto
    } else {
        Numeric::Always
    });
    Ok(make(locale(given.locale)?.into(), options).map_err(unsupported)?.format(shown(digits)?).to_string())
}

pub(super) fn display_name(given: &Wording<'_>, code: &str) -> Result<String, String> {
    let preferences = locale(given.locale)?.into();
    if given.kind == "language" {
        return Ok(LocaleDisplayNamesFormatter::try_new(preferences, Default::default())
            .map_err(unsupported)?
            .of(&locale(code)?)
            .into());
    }
    let region = code.parse().map_err(|_| format!("\"{code:.20}\" is not a region code"))?;
    Ok(RegionDisplayNames::try_new(preferences, Default::default())
        .map_err(unsupported)?
        .of(region)
        .unwrap_or(code)
        .into())
}
