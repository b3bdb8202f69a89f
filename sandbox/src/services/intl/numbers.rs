//! `Intl.NumberFormat`.

use fixed_decimal::{Decimal, Sign, SignDisplay, SignedRoundingMode, UnsignedRoundingMode};
use icu_decimal::options::GroupingStrategy;
use icu_decimal::{CompactDecimalFormatter, DecimalFormatter};
use icu_experimental::dimension::currency::CurrencyType;
use icu_experimental::dimension::currency::formatter::CurrencyFormatter;
use icu_experimental::dimension::currency::options::CurrencyUsage;
use icu_experimental::dimension::percent::formatter::PercentFormatter;
use icu_locale_core::Locale;
use icu_locale_core::extensions::unicode::{Value, key, value};
use serde::Deserialize;
use writeable::Writeable;

use super::parts::Parts;
use super::{decimal, locale, unsupported};

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub(super) struct Options<'a> {
    locale: &'a str,
    style: &'a str,
    currency: String,
    currency_display: &'a str,
    currency_sign: &'a str,
    minimum_integer_digits: u8,
    minimum_fraction_digits: u8,
    maximum_fraction_digits: Option<u8>,
    minimum_significant_digits: u8,
    maximum_significant_digits: Option<u8>,
    use_grouping: &'a str,
    notation: &'a str,
    compact_display: &'a str,
    sign_display: &'a str,
    rounding_mode: &'a str,
    trailing_zero_display: &'a str,
    numbering_system: &'a str,
}

fn currency(code: &str) -> Result<CurrencyType, String> {
    let value = Value::try_from_str(code).ok().filter(|_| code.len() == 3);
    value.and_then(|value| value.try_into().ok()).ok_or_else(|| format!("Invalid currency code : {code:.20}"))
}

pub(super) fn currency_digits(code: &str) -> Result<usize, String> {
    let formatter = CurrencyFormatter::try_new_code(Default::default(), currency(code)?, Default::default())
        .map_err(unsupported)?;
    Ok(formatter.format_fixed_decimal(&1.into()).to_string().matches('0').count())
}

impl Options<'_> {
    fn round(&self, number: &mut Decimal) {
        use {SignedRoundingMode as Signed, UnsignedRoundingMode as Unsigned};
        let mode = match self.rounding_mode {
            "ceil" => Signed::Ceil,
            "floor" => Signed::Floor,
            "halfCeil" => Signed::HalfCeil,
            "halfFloor" => Signed::HalfFloor,
            "expand" => Signed::Unsigned(Unsigned::Expand),
            "trunc" => Signed::Unsigned(Unsigned::Trunc),
            "halfTrunc" => Signed::Unsigned(Unsigned::HalfTrunc),
            "halfEven" => Signed::Unsigned(Unsigned::HalfEven),
            _ => Signed::Unsigned(Unsigned::HalfExpand),
        };
        let significant =
            |number: &Decimal, digits: u8| number.nonzero_magnitude_start() + 1 - i16::from(digits);
        let last = match (self.maximum_significant_digits, self.maximum_fraction_digits) {
            (Some(digits), _) => significant(number, digits),
            (None, Some(digits)) => -i16::from(digits),
            (None, None) => significant(number, 2).min(0),
        };
        number.round_with_mode(last, mode);
        number.absolute.trim_end();
        number.absolute.trim_start();
        let shown = match self.maximum_significant_digits {
            Some(_) => significant(number, self.minimum_significant_digits),
            None => -i16::from(self.minimum_fraction_digits),
        };
        if self.trailing_zero_display != "stripIfInteger" || number.nonzero_magnitude_end() < 0 {
            number.absolute.pad_end(shown);
        }
        number.absolute.pad_start(self.minimum_integer_digits.into());
    }

    fn grouping(&self) -> GroupingStrategy {
        match self.use_grouping {
            "false" => GroupingStrategy::Never,
            "true" | "always" => GroupingStrategy::Always,
            "min2" => GroupingStrategy::Min2,
            _ if self.notation == "compact" => GroupingStrategy::Min2,
            _ => GroupingStrategy::Auto,
        }
    }

    /// The text around the digits. ICU4X rounds a currency by itself, so a stand-in is formatted.
    fn frame(&self, locale: &Locale, number: &Decimal, is_one: bool) -> Result<String, String> {
        let sample = Decimal::from(if is_one { 1 } else { 5 }).with_sign(if number.sign == Sign::Negative {
            Sign::Negative
        } else {
            Sign::None
        });
        if self.style == "percent" {
            let formatter =
                PercentFormatter::try_new(locale.into(), Default::default()).map_err(unsupported)?;
            return Ok(formatter.format(&sample).write_to_string().into());
        }
        let usage = if self.currency_sign == "accounting" {
            CurrencyUsage::Accounting
        } else {
            CurrencyUsage::Standard
        };
        let (preferences, code) = (locale.into(), currency(&self.currency)?);
        let formatter = match self.currency_display {
            "name" => CurrencyFormatter::try_new_name(preferences, code),
            "code" => CurrencyFormatter::try_new_code(preferences, code, usage.into()),
            "narrowSymbol" => CurrencyFormatter::try_new_symbol_narrow(preferences, code, usage.into()),
            _ => CurrencyFormatter::try_new_symbol(preferences, code, usage.into()),
        };
        Ok(formatter.map_err(unsupported)?.format_fixed_decimal(&sample).to_string())
    }

    /// Rounds `number`, and gives it with the word for its power of ten, if it is compact.
    fn digits(&self, locale: &Locale, number: &mut Decimal) -> Result<Parts, String> {
        let plain = DecimalFormatter::try_new(locale.into(), self.grouping().into()).map_err(unsupported)?;
        if self.notation != "compact" {
            self.round(number);
            return Ok(Parts::of(plain.format(&number.clone().with_sign(Sign::None))));
        }
        let make = if self.compact_display == "long" {
            CompactDecimalFormatter::try_new_long
        } else {
            CompactDecimalFormatter::try_new_short
        };
        let compact = make(locale.into(), Default::default()).map_err(unsupported)?;
        let exponent_of =
            |number: &Decimal| compact.compact_exponent_for_magnitude(number.nonzero_magnitude_start());
        let mut exponent = 0;
        // Rounding can carry into the next power, as 999,999 becomes 1M.
        for _ in 0..2 {
            number.multiply_pow10(exponent.into());
            exponent = exponent_of(number);
            number.multiply_pow10(-i16::from(exponent));
            self.round(number);
        }
        let unsigned = number.clone().with_sign(Sign::None);
        let mut parts = Parts::default();
        for part in Parts::of(compact.format_with_exponent(&unsigned, exponent).map_err(unsupported)?).list {
            if part.kind == "literal" {
                label(&mut parts, &part.value, "compact")
            } else {
                parts.push(part.kind, &part.value)
            }
        }
        Ok(parts)
    }
}

/// Adds text whose signs, spaces and brackets are told from its symbol or word.
fn label(parts: &mut Parts, text: &str, word: &'static str) {
    for c in text.chars() {
        let kind = match c {
            '-' | '−' => "minusSign",
            '+' => "plusSign",
            '(' | ')' | '\u{200E}' | '\u{200F}' | '\u{61C}' => "literal",
            _ if c.is_whitespace() => "literal",
            _ => word,
        };
        parts.push(kind, c.encode_utf8(&mut [0; 4]));
    }
}

pub(super) fn format(options: &Options<'_>, value: &str) -> Result<Parts, String> {
    let mut locale = locale(options.locale)?;
    if options.numbering_system == "latn" {
        locale.extensions.unicode.keywords.set(key!("nu"), value!("latn"));
    }
    let (mut number, special) = match value {
        "NaN" => (Decimal::from(0), Some(("nan", "NaN"))),
        "Infinity" => (Decimal::from(2), Some(("infinity", "∞"))),
        "-Infinity" => (Decimal::from(-2), Some(("infinity", "∞"))),
        _ => (decimal(value)?, None),
    };
    if options.style == "percent" {
        number.multiply_pow10(2);
    }
    let digits = options.digits(&locale, &mut number)?;
    number.apply_sign_display(match options.sign_display {
        "always" => SignDisplay::Always,
        "exceptZero" => SignDisplay::ExceptZero,
        "negative" => SignDisplay::Negative,
        "never" => SignDisplay::Never,
        _ => SignDisplay::Auto,
    });
    // A plus sign goes where the minus sign would, and accounting's brackets are only for the minus.
    let has_plus = number.sign == Sign::Positive;
    let signed = number.clone().with_sign(if has_plus { Sign::Negative } else { number.sign });
    let frame = match options.style {
        "decimal" => {
            let plain =
                DecimalFormatter::try_new((&locale).into(), Default::default()).map_err(unsupported)?;
            plain.format(&Decimal::from(1).with_sign(signed.sign)).to_string()
        }
        _ => {
            let options = Options {
                currency_sign: if has_plus { "" } else { options.currency_sign },
                currency: options.currency.clone(),
                ..*options
            };
            options.frame(&locale, &signed, number.absolute.to_string() == "1")?
        }
    };
    let frame = if has_plus { frame.replace(['-', '−'], "+") } else { frame };
    let word = if options.style == "percent" { "percentSign" } else { "currency" };
    let mut parts = Parts::default();
    label(&mut parts, frame.split(char::is_numeric).next().unwrap_or_default(), word);
    match special {
        Some((kind, text)) => parts.push(kind, text),
        None => parts.list.extend(digits.list),
    }
    label(&mut parts, frame.rsplit(char::is_numeric).next().unwrap_or_default(), word);
    Ok(parts)
}
