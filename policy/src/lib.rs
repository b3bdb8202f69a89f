//! Decides whether a caller may make a call. No I/O.
//!
//! The host asks on every call, after the name has been resolved, so it does not matter how a script
//! spelt or computed it. The same answer decides what search shows.

mod cedar;
mod fields;
mod guard;
mod role;

pub use cedar::{Cedar, InvalidPolicy};
pub use fields::{Fields, Withheld};
pub use guard::{Denial, Evaluator, Guard, Question, Subject};
pub use role::{Role, UnknownRole};
