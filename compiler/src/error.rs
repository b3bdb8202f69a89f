//! Why nothing could be compiled.

use std::fmt;

/// Which input is meant.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[allow(missing_docs)]
pub enum Part {
    Spec,
    Overlay,
    Manifest,
    /// Any other JSON or YAML that is read in the same way.
    Other,
}

/// An input that cannot be used, with where and why.
#[derive(Debug, PartialEq, thiserror::Error)]
pub struct CompileError {
    /// The input at fault.
    pub part: Part,
    /// A line and column, a key or a pointer, when the fault has one place.
    pub place: Option<String>,
    /// What is wrong.
    pub reason: String,
}

impl CompileError {
    pub(crate) fn new(part: Part, reason: impl Into<String>) -> Self {
        Self { part, place: None, reason: reason.into() }
    }

    pub(crate) fn at(part: Part, place: impl Into<String>, reason: impl Into<String>) -> Self {
        Self { part, place: Some(place.into()), reason: reason.into() }
    }
}

impl fmt::Display for CompileError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let part = match self.part {
            Part::Spec => "spec",
            Part::Overlay => "overlay",
            Part::Manifest => "manifest",
            Part::Other => "file",
        };
        let reason = stator_bundle::text::clip(&self.reason, 1000);
        match &self.place {
            Some(place) => {
                write!(f, "the {part} cannot be used ({}): {reason}", stator_bundle::text::clip(place, 300))
            }
            None => write!(f, "the {part} cannot be used: {reason}"),
        }
    }
}
