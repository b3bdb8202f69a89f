//! Turns the text that an agent sent into plain JavaScript, and tells what can be told of it without
//! running it.
//!
//! Whatever has one clear meaning is accepted. Decisions are made on the syntax tree, and every line
//! that is reported counts in the text that was sent.

mod annotations;
mod check;
mod edits;
mod integers;
mod nesting;
mod parse;
mod shape;
mod typescript;
mod usage;

use oxc::allocator::Allocator;
use stator_bundle::{Bundle, Visible};

pub use annotations::{Annotations, annotations};

use edits::Edits;
use typescript::LineMap;

/// The parser and the visitors recurse once for each level of nesting, and a level can be one byte.
const STACK_PER_BYTE: usize = if cfg!(debug_assertions) { 8 << 10 } else { 2 << 10 };
const STACK_BASE: usize = 256 << 10;

/// The API that a script is checked against.
#[derive(Clone, Copy)]
pub struct Client<'a> {
    /// Its operations.
    pub bundle: &'a Bundle,
    /// Those that may be named in advice.
    pub visible: Visible<'a>,
}

/// Why a script is not run.
#[derive(Clone, Debug, PartialEq)]
pub enum Fault {
    /// It cannot be parsed, or it imports something.
    Syntax,
    /// It is sure to call a method that does not exist.
    UnknownOperation,
    /// It is sure to call the named method with arguments that cannot be sent.
    InvalidArguments(String),
}

/// A script that is not run, with where and why.
#[derive(Debug, PartialEq, thiserror::Error)]
#[error("{message}")]
pub struct Rejection {
    /// The sort of fault.
    pub fault: Fault,
    /// What is wrong and what to do.
    pub message: String,
    /// In the text that was sent, from 1.
    pub line: Option<u32>,
}

/// A script that is ready for the sandbox.
#[derive(Debug)]
pub struct Prepared {
    /// JavaScript that evaluates to an async function.
    pub code: String,
    /// Whether it tests for the client's methods before it calls them.
    pub probes: bool,
    /// From places in `code` back to lines of the text that was sent.
    pub lines: Lines,
}

/// The way back from the code that ran to the text that was sent.
#[derive(Debug)]
pub struct Lines {
    javascript: String,
    edits: Edits,
    map: Option<LineMap>,
}

impl Lines {
    /// The line in the text that was sent, for a line and column of [`Prepared::code`], all from 1.
    pub fn original(&self, line: u32, column: u32) -> u32 {
        let start =
            self.javascript.split_inclusive('\n').take(line.saturating_sub(1) as usize).map(str::len).sum();
        let length = self
            .javascript
            .get(start..)
            .and_then(|rest| rest.find('\n'))
            .unwrap_or(self.javascript.len() - start);
        self.of_offset(self.edits.undo(start, column.saturating_sub(1) as usize).min(start + length))
    }

    /// What to do about QuickJS's "not a function", which names nothing, at a line of [`Prepared::code`].
    pub fn advice_for_call(&self, line: u32) -> String {
        let text = self.javascript.lines().nth(line.saturating_sub(1) as usize).unwrap_or_default();
        let is_misplaced = (text.contains("for await") && text.contains(" of await "))
            || (text.contains("(await ")
                && [").all(", ").withResponse(", ").xml(", ").blob("].iter().any(|call| text.contains(call)));
        let advice = match is_misplaced {
            true => {
                "`for await`, `.all()`, `.withResponse()`, `.xml()` and `.blob()` work on the call itself, so leave out the inner `await`"
            }
            false => {
                "a method is called on a value that does not have it. A list often comes inside an object; search_sdk shows the response's type"
            }
        };
        format!("In `{}`, {advice}.", stator_bundle::text::one_line(text, 160))
    }

    fn of_offset(&self, offset: usize) -> u32 {
        let (line, column) = parse::position(&self.javascript, offset);
        self.map.as_ref().map_or(line, |map| map.original(line, column))
    }
}

/// Prepares `text` for running. This is CPU work in proportion to the length of the text.
pub fn prepare(text: &str, clients: &[Client<'_>]) -> Result<Prepared, Rejection> {
    let stack = STACK_BASE + text.len() * STACK_PER_BYTE;
    stacker::maybe_grow(stack, stack, || {
        let client = clients.first();
        let name = client.map(|client| client.bundle.manifest.client());
        let allocator = Allocator::with_capacity(text.len() * 16 + 1024);
        let (program, map) = parse::to_javascript(&allocator, text)?;
        let usage = usage::Usage::of(&program, name);
        let mut lines = Lines { javascript: program.source_text.to_owned(), edits: Edits::default(), map };
        let locate = |lines: &Lines, (fault, message, offset): (Fault, String, u32)| Rejection {
            fault,
            message,
            line: Some(lines.of_offset(offset as usize)),
        };
        let shape = shape::read(&allocator, &program, &usage, name).map_err(|found| locate(&lines, found))?;
        let mut probes = usage.probes;
        for (index, client) in clients.iter().enumerate() {
            let own = (index > 0).then(|| usage::Usage::of(&program, Some(client.bundle.manifest.client())));
            let usage = own.as_ref().unwrap_or(&usage);
            probes |= usage.probes;
            check::calls(&program, usage, shape.entry, *client).map_err(|found| locate(&lines, found))?;
        }
        lines.edits = shape.edits;
        Ok(Prepared { code: lines.edits.apply(&lines.javascript), probes, lines })
    })
}

/// What a script spells out. What it computes is not among it.
#[derive(Debug, Default)]
pub struct Mentions {
    /// For each bundle: the operations that it names, each once.
    pub operations: Vec<Vec<String>>,
    /// Its strings, which may be statements or documents.
    pub strings: Vec<String>,
}

/// Reads `text` for what it could call in `bundles`.
pub fn mentions(text: &str, bundles: &[&Bundle]) -> Mentions {
    let stack = STACK_BASE + text.len() * STACK_PER_BYTE;
    stacker::maybe_grow(stack, stack, || {
        let allocator = Allocator::default();
        let Ok((program, _)) = parse::to_javascript(&allocator, text) else { return Mentions::default() };
        let usage = usage::Usage::of(&program, None);
        Mentions {
            operations: bundles.iter().map(|bundle| usage.operations(bundle)).collect(),
            strings: usage.strings.iter().map(|text| (*text).into()).collect(),
        }
    })
}

/// What to use in place of a global or a module that scripts do not have.
pub fn advice_for_missing(name: &str, client: Option<&str>) -> Option<String> {
    let use_client = match client {
        Some(client) => format!("Call the API through the global `{client}`"),
        None => "This script has no API to call".to_owned(),
    };
    Some(match name {
        "fetch" | "XMLHttpRequest" | "axios" | "WebSocket" | "Request" | "Response" | "Headers" | "http"
        | "https" => {
            format!("Scripts have no network. {use_client}.")
        }
        "require" | "import" | "module" | "exports" | "_" | "lodash" | "moment" | "dayjs" => {
            format!(
                "Scripts cannot load modules. {use_client}, and use standard JavaScript and the globals URL, Intl and Buffer for the rest."
            )
        }
        "process" | "Deno" | "Bun" | "fs" | "env" | "__dirname" | "localStorage" => format!(
            "Scripts have no process, environment or files. Pass values in `input`. {use_client}, which adds credentials itself."
        ),
        "DOMParser" | "XMLParser" | "xml2js" => {
            "To read an XML answer, await the call's `.xml()`, which gives it as objects.".into()
        }
        "window" | "document" | "self" | "global" => "Use globalThis; there is no page.".into(),
        "AbortController" | "AbortSignal" => {
            "Calls end with the run; use Promise.race with setTimeout to stop waiting sooner.".into()
        }
        "sleep" | "delay" => "Use `await new Promise((resolve) => setTimeout(resolve, ms))`.".into(),
        "api" | "client" | "sdk" | "codemode" | "tools" => format!("{use_client}."),
        _ => return None,
    })
}
