//! Runs JavaScript under limits, in a new Wasm instance of QuickJS-ng for every run.
//!
//! An instance has no socket, file or secret. All that a script can observe (time, randomness and
//! the answers to its calls) comes through this crate and a [`Host`]. Nothing survives a run, a
//! limit cannot be caught, and a busy script yields its thread. The guest is not trusted: whatever
//! it sends is checked and bounded here.

mod bridge;
mod engine;
mod host;
mod images;
mod logs;
mod outcome;
mod run;
mod services;
mod tape;

pub use engine::{Sandbox, SandboxError, Settings};
pub use host::{Answer, Attachment, Call, Host, Payload, Refusal};
pub use outcome::{Ending, Limits, Outcome, Returned, Script, Thrown, ThrownKind};
pub use tape::{Replay, Tape};
