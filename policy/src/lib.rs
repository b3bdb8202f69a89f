//! Decides whether a caller may make a call. No I/O.
//!
//! The host asks on every call, after the name has been resolved, so it does not matter how a script
//! spelt or computed it. The same answer decides what search shows.

mod cedar;
mod cedar_terms;
mod fields;
pub mod graphql;
mod guard;
mod language;
#[doc(hidden)]
pub mod mentions;
mod role;
pub mod sql;

pub use cedar::{Cedar, InvalidPolicy};
pub use fields::{Fields, Withheld};
#[doc(hidden)]
pub use guard::Unread;
pub use guard::{Denial, Evaluator, Guard, Question, Subject};
pub use language::Language;
pub use role::{Role, UnknownRole};

/// Why a GraphQL document or a SQL statement is not sent.
#[derive(Debug, thiserror::Error)]
pub enum Unfit {
    /// It is wrong in itself.
    #[error("{0}")]
    Invalid(String),
    /// The source's policy forbids it, or cannot tell what it would do.
    #[error("{0}")]
    Denied(String),
}
