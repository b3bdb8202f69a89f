//! Statements with bound values. SQL text can only come from literals, so input is never part of it.

use std::fmt::Write;

use sqlx::any::{AnyArguments, AnyRow};
use sqlx::{Any, Arguments, AssertSqlSafe, Executor, FromRow};

use super::Moment;
use crate::error::{Error, Result};

/// A statement whose `$1`, `$2`, … are the values that follow it.
macro_rules! sql {
    ($text:expr $(, $value:expr)* $(,)?) => {
        $crate::db::Query::new($text)$(.bind($value))*
    };
}
pub(crate) use sql;

/// A value to bind. NULL has a type, because Postgres needs one.
pub(crate) enum Param {
    Integer(Option<i64>),
    Text(Option<String>),
    Bytes(Vec<u8>),
}

macro_rules! params {
    ($($from:ty => |$value:ident| $param:expr;)*) => {
        $(impl From<$from> for Param {
            fn from($value: $from) -> Self {
                $param
            }
        })*
    };
}

params! {
    i64 => |number| Self::Integer(Some(number));
    Moment => |moment| Self::Integer(Some(moment.0));
    Option<Moment> => |moment| Self::Integer(moment.map(|moment| moment.0));
    // Postgres cannot store NUL in text.
    Option<String> => |text| Self::Text(text.map(|text| if text.contains('\0') { text.replace('\0', "\u{FFFD}") } else { text }));
    Option<&str> => |text| text.map(str::to_owned).into();
    String => |text| Some(text).into();
    &String => |text| text.clone().into();
    &str => |text| text.to_owned().into();
    Vec<u8> => |bytes| Self::Bytes(bytes);
}

pub(crate) struct Query {
    text: String,
    params: Vec<Param>,
}

impl Query {
    pub(crate) fn new(text: &'static str) -> Self {
        Self { text: text.into(), params: Vec::new() }
    }

    /// Gives the next numbered placeholder its value.
    pub(crate) fn bind(mut self, value: impl Into<Param>) -> Self {
        self.params.push(value.into());
        self
    }

    pub(crate) fn then(mut self, text: &'static str) -> Self {
        self.text += text;
        self
    }

    /// Adds `text` and a placeholder for `value`.
    pub(crate) fn with(self, text: &'static str, value: impl Into<Param>) -> Self {
        let mut query = self.then(text).bind(value);
        let _ = write!(query.text, "${}", query.params.len());
        query
    }

    /// [`with`](Self::with), if there is a value.
    pub(crate) fn when(self, text: &'static str, value: Option<impl Into<Param>>) -> Self {
        match value {
            Some(value) => self.with(text, value),
            None => self,
        }
    }

    /// Adds `text` and a list in brackets, if there is a list.
    pub(crate) fn among(self, text: &'static str, values: Option<&[String]>) -> Self {
        let Some(values) = values else { return self };
        values.iter().fold(self.then(text).then("(NULL"), |query, value| query.with(", ", value)).then(")")
    }

    /// With `?` for each placeholder, if they count up from `$1`.
    pub(super) fn unnumbered(mut self) -> Self {
        let mut pieces = self.text.split('$');
        let mut text = pieces.next().unwrap_or_default().to_owned();
        for (expected, piece) in (1..).zip(pieces) {
            let rest = piece.trim_start_matches(|c: char| c.is_ascii_digit());
            if piece.strip_suffix(rest).and_then(|number| number.parse().ok()) != Some(expected) {
                return self;
            }
            text.extend(["?", rest]);
        }
        self.text = text;
        self
    }

    fn parts(self) -> Result<(AssertSqlSafe<String>, AnyArguments)> {
        let mut arguments = AnyArguments::default();
        for param in self.params {
            let added = match param {
                Param::Integer(number) => arguments.add(number),
                Param::Text(text) => arguments.add(text),
                Param::Bytes(bytes) => arguments.add(bytes),
            };
            added.map_err(Error::internal)?;
        }
        Ok((AssertSqlSafe(self.text), arguments))
    }

    /// Gives the number of rows that were changed.
    pub(crate) async fn run(self, on: impl Executor<'_, Database = Any>) -> Result<u64> {
        let (text, arguments) = self.parts()?;
        Ok(sqlx::query_with(text, arguments).execute(on).await?.rows_affected())
    }

    pub(crate) async fn all<T>(self, on: impl Executor<'_, Database = Any>) -> Result<Vec<T>>
    where
        T: for<'r> FromRow<'r, AnyRow> + Send + Unpin,
    {
        let (text, arguments) = self.parts()?;
        Ok(sqlx::query_as_with(text, arguments).fetch_all(on).await?)
    }

    pub(crate) async fn first<T>(self, on: impl Executor<'_, Database = Any>) -> Result<Option<T>>
    where
        T: for<'r> FromRow<'r, AnyRow> + Send + Unpin,
    {
        Ok(self.all(on).await?.into_iter().next())
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn numbers_are_dropped_only_where_they_say_nothing() {
        assert_eq!(sql!("VALUES ($1, $2), ($3").unnumbered().text, "VALUES (?, ?), (?");
        for text in ["a = $2 AND b = $1", "a = $1 OR b = $1", "a = '$' AND b = $1"] {
            assert_eq!(sql!(text).unnumbered().text, text);
        }
    }
}
