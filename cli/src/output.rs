//! Printing: tables for people, JSON for programs.

use std::fmt::Display;
use std::io::{ErrorKind, IsTerminal, Write};

use serde_json::Value;
use stator_bundle::Warning;
use stator_bundle::text::one_line;

/// Text from specs and scripts must not be able to steer a terminal.
pub(crate) fn printable(text: &str) -> String {
    text.chars().map(|c| if c.is_control() && c != '\n' && c != '\t' { '\u{FFFD}' } else { c }).collect()
}

/// Writes to stdout. A reader that has gone, as `head` does, ends the process quietly.
pub(crate) fn write(bytes: &[u8]) {
    let mut stdout = std::io::stdout().lock();
    match stdout.write_all(bytes).and_then(|()| stdout.flush()) {
        Ok(()) => {}
        Err(error) if error.kind() == ErrorKind::BrokenPipe => std::process::exit(0),
        Err(error) => {
            eprintln!("error: cannot write the output: {error}");
            std::process::exit(1);
        }
    }
}

pub(crate) fn say(text: impl Display) {
    write(format!("{}\n", printable(text.to_string().trim_end())).as_bytes());
}

pub(crate) fn json(value: &Value) {
    write(format!("{value:#}\n").as_bytes());
}

/// Says on a terminal what is taking a while.
pub(crate) fn progress(text: impl Display) {
    if std::io::stderr().is_terminal() {
        eprintln!("{text}…");
    }
}

pub(crate) fn warnings(warnings: &[Warning]) {
    const SHOWN: usize = 20;
    let (lapses, others): (Vec<_>, Vec<_>) = warnings.iter().partition(|warning| warning.is_lapse());
    for Warning { pointer, message } in lapses.iter().chain(others.iter().take(SHOWN)) {
        eprintln!(
            "warning: {}",
            printable(&if pointer.is_empty() { message.clone() } else { format!("{pointer}: {message}") })
        );
    }
    if others.len() > SHOWN {
        eprintln!("{} more warnings; `stator compile --json` lists them all", others.len() - SHOWN);
    }
}

/// A value as a person would write it.
pub(crate) fn plain(value: &Value) -> String {
    match value {
        Value::Null => "-".into(),
        Value::String(text) => text.clone(),
        Value::Array(items) if items.is_empty() => "-".into(),
        Value::Array(items) => items.iter().map(plain).collect::<Vec<_>>().join(", "),
        Value::Object(fields) => fields
            .iter()
            .map(|(name, value)| format!("{name}={}", plain(value)))
            .collect::<Vec<_>>()
            .join(" "),
        other => other.to_string(),
    }
}

/// A heading, and the JSON pointer to its value.
pub(crate) type Column = (&'static str, &'static str);

fn cell(item: &Value, pointer: &str) -> String {
    one_line(&plain(item.pointer(pointer).unwrap_or(&Value::Null)), 100)
}

pub(crate) fn table(items: &Value, columns: &[Column]) {
    let items = items.as_array().map_or(&[][..], Vec::as_slice);
    if items.is_empty() {
        return say("None.");
    }
    let mut rows = vec![columns.iter().map(|(heading, _)| heading.to_uppercase()).collect::<Vec<_>>()];
    rows.extend(items.iter().map(|item| columns.iter().map(|(_, pointer)| cell(item, pointer)).collect()));
    let widths: Vec<usize> = (0..columns.len())
        .map(|at| rows.iter().map(|row| row[at].chars().count()).max().unwrap_or(0))
        .collect();
    for row in rows {
        say(row.iter().zip(&widths).map(|(text, width)| format!("{text:width$}  ")).collect::<String>());
    }
}

/// The fields of one item that have a value, a line each.
pub(crate) fn fields(item: &Value, columns: &[Column]) {
    let width = columns.iter().map(|(heading, _)| heading.len()).max().unwrap_or(0);
    for (heading, pointer) in columns {
        if let Some(value) = item.pointer(pointer).filter(|value| !value.is_null()) {
            say(format_args!("{heading:width$}  {}", one_line(&plain(value), 1000)));
        }
    }
}
