//! `Intl.DateTimeFormat`. ICU4X gives a locale's order and punctuation for a set of fields; each
//! field is then brought to the width that was asked for.

use icu_calendar::{Date, Gregorian};
use icu_datetime::fieldsets::builder::{DateFields, FieldSetBuilder, ZoneStyle};
use icu_datetime::fieldsets::enums::CompositeFieldSet;
use icu_datetime::options::{Length, SubsecondDigits, TimePrecision, YearStyle};
use icu_datetime::pattern::{DateTimePattern, FixedCalendarDateTimeNames};
use icu_datetime::preferences::HourCycle;
use icu_datetime::{DateTimeFormatterPreferences, FixedCalendarDateTimeFormatter};
use icu_locale_core::Locale;
use icu_locale_core::extensions::unicode::{key, value};
use icu_time::zone::models::AtTime;
use icu_time::zone::{UtcOffset, ZoneNameTimestamp};
use icu_time::{Time, TimeZoneInfo, ZonedDateTime};
use jiff::tz::TimeZone;
use serde::Deserialize;
use writeable::TryWriteable;

use super::parts::Parts;
use super::{locale, unsupported};

type Moment = ZonedDateTime<Gregorian, TimeZoneInfo<AtTime>>;

/// The month and day of a numeric date, where they are not as in the locale's short date style.
fn numeric_letters(locale: &Locale) -> (&'static str, &'static str) {
    match (locale.id.language.as_str(), locale.id.region.as_ref().map_or("", |region| region.as_str())) {
        ("cs" | "da" | "de" | "id" | "ja" | "nb" | "nl" | "no" | "sk" | "vi", _)
        | ("en", "IE" | "IN")
        | ("es", "MX") => ("M", "d"),
        ("pl", _) => ("MM", "d"),
        ("tr", _) => ("MM", "dd"),
        _ => ("", ""),
    }
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub(super) struct Options<'a> {
    locale: &'a str,
    time_zone: &'a str,
    weekday: &'a str,
    year: &'a str,
    month: &'a str,
    day: &'a str,
    hour: &'a str,
    minute: &'a str,
    second: &'a str,
    fractional_second_digits: u8,
    time_zone_name: &'a str,
    date_style: &'a str,
    time_style: &'a str,
    hour12: Option<bool>,
    hour_cycle: &'a str,
    calendar: &'a str,
    numbering_system: &'a str,
}

fn zone(name: &str) -> Result<TimeZone, String> {
    let found = if name.starts_with(['+', '-']) {
        jiff::fmt::temporal::DateTimeParser::new().parse_time_zone(name)
    } else {
        // The bundled database, so that every worker gives the same answer.
        jiff::tz::TimeZoneDatabase::bundled().get(name)
    };
    found
        .ok()
        .filter(|zone| !zone.is_unknown())
        .ok_or_else(|| format!("Invalid time zone specified: {name:.60}"))
}

pub(super) fn zone_name(name: &str) -> Result<String, String> {
    Ok(zone(name)?.iana_name().unwrap_or(name).into())
}

fn moment(millis: &str, zone_name: &str) -> Result<Moment, String> {
    let instant = millis.parse().ok().and_then(|millis| jiff::Timestamp::from_millisecond(millis).ok());
    let local = instant.ok_or("Invalid time value")?.to_zoned_datetime(zone(zone_name)?);
    let offset = UtcOffset::try_from_seconds(local.offset().seconds()).ok();
    let zone = icu_time::TimeZone::from_iana_id(zone_name).with_offset(offset);
    Ok(ZonedDateTime {
        date: Date::try_new_gregorian(local.year().into(), local.month() as u8, local.day() as u8)
            .map_err(unsupported)?,
        time: Time::try_new(
            local.hour() as u8,
            local.minute() as u8,
            local.second() as u8,
            local.subsec_nanosecond() as u32,
        )
        .map_err(unsupported)?,
        zone: zone
            .with_zone_name_timestamp(ZoneNameTimestamp::from_epoch_seconds(local.timestamp().as_second())),
    })
}

impl Options<'_> {
    fn date_fields(&self) -> Result<Option<DateFields>, String> {
        Ok(Some(match [self.year, self.month, self.day, self.weekday].map(|field| !field.is_empty()) {
            _ if self.date_style == "full" => DateFields::YMDE,
            _ if !self.date_style.is_empty() => DateFields::YMD,
            [false, false, false, false] => return Ok(None),
            [true, true, true, true] => DateFields::YMDE,
            [true, true, true, false] => DateFields::YMD,
            [true, true, false, false] => DateFields::YM,
            [true, false, false, false] => DateFields::Y,
            [false, true, true, true] => DateFields::MDE,
            [false, true, true, false] => DateFields::MD,
            [false, true, false, false] => DateFields::M,
            [false, false, true, true] => DateFields::DE,
            [false, false, true, false] => DateFields::D,
            [false, false, false, true] => DateFields::E,
            _ => return Err(unsupported("a date needs neighbouring fields")),
        }))
    }

    fn fields(&self) -> Result<FieldSetBuilder, String> {
        let mut fields = FieldSetBuilder::new();
        fields.date_fields = self.date_fields()?;
        fields.length = Some(match (self.date_style, self.month) {
            ("full" | "long", _) | (_, "long") => Length::Long,
            ("medium", _) | (_, "short" | "narrow") => Length::Medium,
            _ => Length::Short,
        });
        fields.year_style = (!self.year.is_empty()).then_some(YearStyle::Full);
        fields.time_precision =
            match (self.time_style, [self.hour, self.minute, self.second].map(|field| !field.is_empty())) {
                ("", [true, true, true]) => Some(
                    SubsecondDigits::try_from_int(self.fractional_second_digits)
                        .map_or(TimePrecision::Second, TimePrecision::Subsecond),
                ),
                _ if self.fractional_second_digits > 0 => {
                    return Err(unsupported("fractions need hour, minute and second"));
                }
                ("", [false, false, false]) => None,
                ("", [true, false, false]) => Some(TimePrecision::Hour),
                ("", [true, true, false]) | ("short", _) => Some(TimePrecision::Minute),
                ("", _) => return Err(unsupported("a time needs its hour, and seconds need minutes")),
                _ => Some(TimePrecision::Second),
            };
        fields.zone_style = match (self.time_zone_name, self.time_style) {
            ("short", _) | (_, "long") => Some(ZoneStyle::SpecificShort),
            ("long", _) | (_, "full") => Some(ZoneStyle::SpecificLong),
            ("shortOffset", _) => Some(ZoneStyle::LocalizedOffsetShort),
            ("longOffset", _) => Some(ZoneStyle::LocalizedOffsetLong),
            ("shortGeneric", _) => Some(ZoneStyle::GenericShort),
            ("longGeneric", _) => Some(ZoneStyle::GenericLong),
            _ => None,
        };
        Ok(fields)
    }

    fn preferences(&self, locale: &Locale) -> DateTimeFormatterPreferences {
        let mut preferences = DateTimeFormatterPreferences::from(locale);
        preferences.hour_cycle = match (self.hour12, self.hour_cycle) {
            (Some(true), _) | (None, "h12") => Some(HourCycle::H12),
            (Some(false), _) | (None, "h23") => Some(HourCycle::H23),
            (None, "h11") => Some(HourCycle::H11),
            _ => preferences.hour_cycle,
        };
        preferences
    }
}

struct Writer {
    preferences: DateTimeFormatterPreferences,
    moment: Moment,
}

impl Writer {
    fn parts(&self, fields: FieldSetBuilder) -> Result<Parts, String> {
        let formatter = FixedCalendarDateTimeFormatter::<Gregorian, _>::try_new(
            self.preferences,
            fields.build_composite().map_err(unsupported)?,
        );
        // The formatter itself lacks the digits for some locales' patterns.
        self.write(&formatter.map_err(unsupported)?.format(&self.moment).pattern())
    }

    fn write(&self, pattern: &DateTimePattern) -> Result<Parts, String> {
        let (mut names, mut parts) = (
            FixedCalendarDateTimeNames::<Gregorian, CompositeFieldSet>::try_new(self.preferences)
                .map_err(unsupported)?,
            Parts::default(),
        );
        let written = names
            .include_for_pattern(pattern)
            .map_err(unsupported)?
            .format(&self.moment)
            .try_write_to_parts(&mut parts);
        written.map_err(unsupported)?.map_err(unsupported).map(|()| parts)
    }

    /// One field, by its letters in a Unicode date pattern.
    fn field(&self, letters: &str) -> Result<String, String> {
        Ok(self
            .write(&letters.parse().map_err(unsupported)?)?
            .list
            .into_iter()
            .map(|part| part.value)
            .collect())
    }

    fn set(&self, parts: &mut Parts, kind: &str, letters: &str) -> Result<(), String> {
        if let Some(value) = parts.value(kind).filter(|_| !letters.is_empty()) {
            *value = self.field(letters)?;
        }
        Ok(())
    }
}

fn is_number(text: &str) -> bool {
    text.chars().all(char::is_numeric)
}

pub(super) fn format(options: &Options<'_>, millis: &str) -> Result<Parts, String> {
    let mut locale = locale(options.locale)?;
    let language = locale.id.language;
    let calendar = locale.extensions.unicode.keywords.get(&key!("ca")).map(ToString::to_string);
    if options.calendar.is_empty()
        && calendar.map_or(matches!(language.as_str(), "th" | "fa" | "ps"), |name| name != "gregory")
    {
        return Err(unsupported("the only calendar is \"gregory\""));
    }
    if options.numbering_system == "latn" {
        locale.extensions.unicode.keywords.set(key!("nu"), value!("latn"));
    }
    let writer =
        Writer { preferences: options.preferences(&locale), moment: moment(millis, options.time_zone)? };
    // Without data for a language, months are named M01 to M12.
    if writer.field("MMMM")?.strip_prefix('M').is_some_and(is_number) {
        return Err(unsupported(format_args!("there is no data for \"{language}\"")));
    }
    let mut fields = options.fields()?;
    let mut parts = writer.parts(fields.clone())?;
    let names_month = matches!(options.month, "short" | "narrow");
    if names_month && parts.value("month").is_some_and(|month| is_number(month)) {
        fields.length = Some(Length::Long);
        parts = writer.parts(fields)?;
    }
    let is_alone = options.day.is_empty() && options.year.is_empty();
    let numeric = if options.month == "numeric" && options.day == "numeric" {
        numeric_letters(&locale)
    } else {
        ("", "")
    };
    let is_named = parts.value("month").is_some_and(|month| !is_number(month));
    let month = match options.month {
        "2-digit" => "MM",
        "numeric" => numeric.0,
        "short" if is_named && !is_alone => "MMM",
        "narrow" if is_named => {
            if is_alone {
                "LLLLL"
            } else {
                "MMMMM"
            }
        }
        _ => "",
    };
    let weekday = match (options.weekday, options.day.is_empty()) {
        ("long", true) => "cccc",
        ("long", false) => "EEEE",
        ("short", true) => "ccc",
        ("short", false) => "EEE",
        ("narrow", _) => "ccccc",
        _ => "",
    };
    let hour = match (options.hour, parts.value("dayPeriod").is_some()) {
        ("2-digit", true) if options.hour_cycle == "h11" => "KK",
        ("2-digit", true) => "hh",
        ("2-digit", false) => "HH",
        ("numeric", true) if options.hour_cycle != "h11" => "h",
        ("numeric", false) if language.as_str() == "es" => "H",
        _ => "",
    };
    let day = if options.day == "2-digit" { "dd" } else { numeric.1 };
    let year = if options.year == "2-digit" { "yy" } else { "" };
    for (kind, letters) in
        [("year", year), ("month", month), ("day", day), ("weekday", weekday), ("hour", hour)]
    {
        writer.set(&mut parts, kind, letters)?;
    }
    // Like V8, since scripts compare the text with what they typed.
    parts.list.iter_mut().for_each(|part| part.value = part.value.replace('\u{202F}', " "));
    Ok(parts)
}
