//! Formatted text in labelled pieces, as `formatToParts` gives it.

use std::fmt;

use serde::Serialize;
use writeable::{PartsWrite, Writeable};

#[derive(Clone, Serialize)]
pub(super) struct Part {
    #[serde(rename = "type")]
    pub kind: &'static str,
    pub value: String,
}

#[derive(Default, Serialize)]
#[serde(transparent)]
pub(super) struct Parts {
    pub list: Vec<Part>,
    #[serde(skip)]
    open: Vec<writeable::Part>,
}

impl Parts {
    pub(super) fn of(formatted: impl Writeable) -> Self {
        let mut parts = Self::default();
        // Writing to memory cannot fail.
        let _ = formatted.write_to_parts(&mut parts);
        parts
    }

    pub(super) fn push(&mut self, kind: &'static str, text: &str) {
        match self.list.last_mut() {
            _ if text.is_empty() => {}
            Some(last) if last.kind == kind => last.value += text,
            _ => self.list.push(Part { kind, value: text.into() }),
        }
    }

    pub(super) fn value(&mut self, kind: &str) -> Option<&mut String> {
        self.list.iter_mut().find(|part| part.kind == kind).map(|part| &mut part.value)
    }
}

impl fmt::Write for Parts {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        // A date's fields hold numbers. There the field names the piece, and otherwise the innermost part.
        let field = self.open.first().filter(|part| part.category == "datetime");
        let kind = match (field.map(|part| part.value), self.open.last().map(|part| part.value)) {
            (Some("second"), Some("fraction")) => "fractionalSecond",
            (Some("second"), Some("decimal")) | (None, None) => "literal",
            (Some(kind), _) | (None, Some(kind)) => kind,
        };
        self.push(kind, text);
        Ok(())
    }
}

impl PartsWrite for Parts {
    type SubPartsWrite = Self;

    fn with_part(
        &mut self,
        part: writeable::Part,
        mut write: impl FnMut(&mut Self) -> fmt::Result,
    ) -> fmt::Result {
        self.open.push(part);
        let written = write(self);
        self.open.pop();
        written
    }
}
