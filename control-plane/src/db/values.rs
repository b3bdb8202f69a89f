//! Column types that both databases share, and how the API shows them.

use std::time::{Duration, SystemTime};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use sqlx::any::{AnyTypeInfo, AnyValueRef};
use sqlx::error::BoxDynError;
use sqlx::{Any, Decode, Type};
use utoipa::ToSchema;

/// An id that sorts by the time it was made.
pub(crate) fn new_id(prefix: &str) -> String {
    format!("{prefix}_{}", uuid::Uuid::now_v7().simple())
}

/// A time in RFC 3339 form.
#[derive(Clone, Copy, Debug, Default, Eq, Ord, PartialEq, PartialOrd, ToSchema)]
#[schema(value_type = String, format = DateTime)]
pub(crate) struct Moment(pub i64);

impl Moment {
    pub(crate) fn now() -> Self {
        Self(0).plus(SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default())
    }

    pub(crate) fn plus(self, span: Duration) -> Self {
        Self(self.0.saturating_add(span.as_millis().try_into().unwrap_or(i64::MAX)))
    }

    pub(crate) fn minus(self, span: Duration) -> Self {
        Self(self.0.saturating_sub(Self(0).plus(span).0))
    }
}

impl Serialize for Moment {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let time = jiff::Timestamp::from_millisecond(self.0).map_err(serde::ser::Error::custom)?;
        serializer.collect_str(&format_args!("{time:.3}"))
    }
}

impl<'de> Deserialize<'de> for Moment {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let expected = |_| serde::de::Error::custom("expected a time like 2030-01-31T12:00:00Z");
        Ok(Self(jiff::Timestamp::deserialize(deserializer).map_err(expected)?.as_millisecond()))
    }
}

/// A boolean kept as an integer, since SQLite has no other kind.
#[derive(Clone, Copy, Debug, Serialize, ToSchema)]
pub(crate) struct Flag(pub bool);

/// A value kept as JSON text.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Stored<T>(pub T);

impl<T: Serialize> Stored<T> {
    /// The column's text. What is stored has only text keys, so this cannot fail.
    pub(crate) fn text(&self) -> String {
        serde_json::to_string(&self.0).unwrap_or_default()
    }
}

macro_rules! column {
    ([$($generics:tt)*] $type:ty, $raw:ty, |$value:ident| $decode:expr) => {
        impl<$($generics)*> Type<Any> for $type {
            fn type_info() -> AnyTypeInfo {
                <$raw as Type<Any>>::type_info()
            }

            fn compatible(found: &AnyTypeInfo) -> bool {
                <$raw as Type<Any>>::compatible(found)
            }
        }

        impl<'r, $($generics)*> Decode<'r, Any> for $type {
            fn decode(value: AnyValueRef<'r>) -> Result<Self, BoxDynError> {
                let $value = <$raw as Decode<Any>>::decode(value)?;
                Ok($decode)
            }
        }
    };
}

column!([] Moment, i64, |millis| Self(millis));
column!([] Flag, i64, |number| Self(number != 0));
column!([T: DeserializeOwned] Stored<T>, String, |text| Self(serde_json::from_str(&text)?));
