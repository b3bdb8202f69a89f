//! What goes into a run, and what comes out.

use std::time::Duration;

use serde::Deserialize;

/// What to run.
#[derive(Debug, Default)]
pub struct Script {
    /// JavaScript that evaluates to an async function.
    pub code: String,
    /// The global `input`, as JSON.
    pub input: Option<String>,
    /// The global of each API.
    pub clients: Vec<String>,
    /// Set to follow an earlier run.
    pub replay: Option<crate::Replay>,
    /// Whether the script tests for methods, so that missing ones must be undefined.
    pub probes: bool,
}

/// The bounds of one run.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// Wall clock, waiting included.
    pub timeout: Duration,
    /// Roughly one unit for each Wasm instruction.
    pub fuel: u64,
    /// What the script may allocate.
    pub memory_bytes: usize,
    /// The value as JSON. A longer one is cut by structure.
    pub value_chars: usize,
    /// The logs. Beyond this the middle is dropped.
    pub log_chars: usize,
}

/// A script's value.
#[derive(Debug, PartialEq)]
pub struct Returned {
    /// Compact JSON.
    pub json: String,
    /// The script gave no value, and `json` is `null`.
    pub missing: bool,
    /// The length before it was cut, if it was. For a value that was too large to measure, this is
    /// [`Limits::value_chars`], which any measured length exceeds.
    pub full_length: Option<usize>,
    /// Timeouts that had not fired when the run ended.
    pub dropped_timers: usize,
}

/// When an error was thrown.
#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
pub enum ThrownKind {
    /// While the script was compiled.
    Syntax,
    /// While it ran.
    #[default]
    Thrown,
    /// While its value was turned into JSON.
    Serialization,
}

/// An error that nothing caught.
#[derive(Debug, Default, Deserialize, PartialEq)]
#[serde(default)]
pub struct Thrown {
    /// When it was thrown.
    pub kind: ThrownKind,
    /// Empty when what was thrown is not an `Error`.
    pub name: String,
    /// Its message.
    pub message: String,
    /// As the engine wrote it.
    pub stack: String,
    /// The call that it is the failure of.
    pub call: Option<u32>,
}

impl Thrown {
    /// The script's own frames, innermost first: function, line and column in [`Script::code`].
    pub fn frames(&self) -> impl Iterator<Item = (&str, u32, u32)> {
        self.stack.lines().filter_map(|frame| {
            let (function, place) = frame.trim().strip_prefix("at ")?.rsplit_once("script:")?;
            let mut numbers = place.trim_end_matches(')').split(':').map(str::parse);
            Some((
                function.trim_end_matches([' ', '(']),
                numbers.next()?.ok()?,
                numbers.next().and_then(Result::ok).unwrap_or(1),
            ))
        })
    }
}

/// Why a run ended.
#[derive(Debug, PartialEq)]
pub enum Ending {
    /// Nothing is left to do but calls that the host holds back.
    Paused,
    /// It did something else than the tape says, at this event.
    Diverged(usize),
    /// It is still waiting where the tape ends.
    TapeEnded,
    /// It gave a value.
    Returned(Returned),
    /// It threw.
    Threw(Thrown),
    /// It waits for a promise that nothing can settle.
    Stuck,
    /// The deadline passed.
    TimedOut,
    /// It used all its fuel.
    OutOfFuel,
    /// It needed more memory than it may have.
    OutOfMemory,
    /// It recursed too deeply inside the engine.
    StackOverflow,
    /// The host refused a call.
    Refused,
    /// The caller stopped it.
    Cancelled,
    /// The engine failed, or the script broke the runtime's own code.
    Crashed(String),
}

/// All that a run leaves behind.
#[derive(Debug)]
pub struct Outcome {
    /// What it observed.
    pub tape: crate::Tape,
    /// Why it ended.
    pub ending: Ending,
    /// What it wrote to `console`.
    pub logs: Vec<String>,
    /// Rejected promises that nothing handled.
    pub rejections: Vec<Thrown>,
    /// Fuel burnt.
    pub fuel: u64,
    /// Memory allocated beyond the engine's own.
    pub memory_bytes: usize,
}
