//! Tells the agent how its run ended, and what to do next.

use stator_bundle::Bundle;
use stator_bundle::text::clip;
use stator_bundle::typescript::signature;
use stator_proto::{ErrorCode, Failure, Limits, Outcome};
use stator_sandbox::{Ending, Returned, Thrown, ThrownKind};
use stator_script::{Fault, Lines, Rejection, advice_for_missing};

use crate::host::SIGNATURE_CHARS;
use crate::ledger::Ledger;
use crate::session::Run;

const MESSAGE_CHARS: usize = 2000;
const STACK_FRAMES: usize = 8;

pub(crate) fn cancelled() -> Failure {
    ErrorCode::Cancelled.with("The client cancelled the run, or went away.")
}

/// A script that did not start.
pub(crate) fn rejected(Rejection { fault, message, line }: Rejection, bundles: &[&Bundle]) -> Failure {
    let failure = match fault {
        Fault::Syntax => ErrorCode::Syntax.with(message),
        Fault::UnknownOperation => ErrorCode::UnknownOperation.with(format!("{message} Nothing was run.")),
        Fault::InvalidArguments(name) => Failure {
            signature: bundles
                .iter()
                .find_map(|bundle| Some(signature(bundle, bundle.operation(&name)?, SIGNATURE_CHARS))),
            operation: Some(name),
            ..ErrorCode::InvalidArguments.with(format!("{message} Nothing was run."))
        },
    };
    Failure { line, ..failure }
}

pub(crate) fn outcome(
    ended: stator_sandbox::Outcome,
    mut ledger: Ledger,
    lines: &Lines,
    client: Option<&str>,
    run: &Run,
) -> Outcome {
    let limits = &run.limits;
    let is_paused = matches!(ended.ending, Ending::Paused);
    let thrown_call = if let Ending::Threw(thrown) = &ended.ending { thrown.call } else { None };
    let value_truncated =
        matches!(&ended.ending, Ending::Returned(returned) if returned.full_length.is_some());
    let mut warnings = Vec::new();
    let result = match ended.ending {
        Ending::Returned(returned) => {
            warnings = notes_on(&returned, limits);
            // A script that failed or paused might yet have gone on to the other pages.
            warnings.extend(std::mem::take(&mut ledger.sightings).warnings());
            Ok(with_digits(returned.json, run, &mut warnings))
        }
        Ending::Threw(thrown) => Err(explain(&thrown, &ledger, lines, client)),
        Ending::Refused => Err(ledger
            .fatal
            .take()
            .unwrap_or_else(|| ErrorCode::Runtime.with("This script has no API to call."))),
        other => Err(stopped(other, limits)),
    };
    for rejection in &ended.rejections {
        let Failure { message, line, .. } = explain(rejection, &ledger, lines, client);
        let place = line.map(|line| format!(" (line {line})")).unwrap_or_default();
        warnings.push(format!("Unhandled rejection{place}: {}", clip(&message, 300)));
    }
    warnings.append(&mut ledger.warnings);
    let write_notes = ledger.take_write_notes(thrown_call, is_paused);
    let calls = ledger.calls.into_values().collect();
    let outcome = match result {
        Ok(value) => Outcome { value: Some(value), calls, images: ledger.images, ..Outcome::default() },
        Err(failure) => Outcome::failed(failure, calls),
    };
    Outcome {
        gates: if is_paused { ledger.gates } else { Vec::new() },
        logs: ended.logs,
        warnings,
        write_notes,
        value_truncated,
        fuel: ended.fuel,
        memory_bytes: ended.memory_bytes as u64,
        ..outcome
    }
}

/// The value with the digits of long decimals put back, where they are known and fit.
fn with_digits(json: String, run: &Run, warnings: &mut Vec<String>) -> String {
    let (restored, is_unsure) = run.decimals.lock().restore(&json);
    let fits = restored.len() == json.len() || restored.chars().count() <= run.limits.value_chars as usize;
    if is_unsure || !fits {
        warnings.push(
            "The value may hold decimals that were rounded to the 17 digits of a JavaScript number.".into(),
        );
    }
    if fits { restored } else { json }
}

fn notes_on(returned: &Returned, limits: &Limits) -> Vec<String> {
    let truncated = returned.full_length.map(|full| {
        // A value that was too large to measure is given the limit as its length.
        let how = if full == limits.value_chars as usize { "to" } else { "from" };
        format!("The value was truncated {how} {full} characters. To narrow it, return only the fields and items that you need, or counts and sums.")
    });
    let missing = returned
        .missing
        .then(|| "The script returned no value. End it with `return …` to see one.".to_owned());
    let timers = (returned.dropped_timers > 0).then(|| {
        format!(
            "{} timer(s) had not fired when the script returned, and never will.",
            returned.dropped_timers
        )
    });
    truncated.into_iter().chain(missing).chain(timers).collect()
}

fn stopped(ending: Ending, limits: &Limits) -> Failure {
    match ending {
        Ending::Stuck => ErrorCode::Runtime.with("The script awaits a promise that can never settle: no call or timer is pending."),
        Ending::TimedOut => ErrorCode::Timeout.with(format!(
            "The run passed its limit of {} ms. Look for an endless loop, overlap calls with Promise.all, or do less in one script.",
            limits.timeout_ms
        )),
        Ending::OutOfFuel => ErrorCode::OutOfFuel.with("The script computed for too long. Look for an endless loop, or process less data."),
        Ending::OutOfMemory => ErrorCode::OutOfMemory.with(format!(
            "The script needed more than {} MiB. Keep only the fields that you need, and handle pages as they come with `for await`.",
            limits.memory_bytes >> 20
        )),
        Ending::StackOverflow => ErrorCode::Runtime.with("RangeError: Maximum call stack size exceeded. Look for endless recursion or very deep nesting."),
        Ending::Crashed(cause) => ErrorCode::Runtime.with(format!("The script broke the runtime ({cause}). Do not replace built-in functions.")),
        Ending::Paused => ErrorCode::ApprovalRequired.with("A call waits for a person's approval."),
        Ending::Diverged(event) => ErrorCode::ReplayDiverged.with(format!("The replay diverged at event {event}: the script does not wait for what came next. Nothing was sent.")),
        Ending::TapeEnded => ErrorCode::ReplayDiverged.with("The script is still waiting where its recording ends."),
        _ => cancelled(),
    }
}

fn explain(thrown: &Thrown, ledger: &Ledger, lines: &Lines, client: Option<&str>) -> Failure {
    let titled = match thrown.name.as_str() {
        "" => format!("The script threw: {}", thrown.message),
        name => format!("{}: {}", clip(name, 80), thrown.message),
    };
    let mut failure = match (thrown.call.and_then(|id| ledger.failures.get(&id)), thrown.kind) {
        // The script may have added to the message before it threw the error on.
        (Some(failure), _) => Failure { message: thrown.message.clone(), ..failure.clone() },
        (None, ThrownKind::Syntax) => ErrorCode::Syntax.with(&thrown.message),
        (None, ThrownKind::Serialization) => ErrorCode::Serialization.with(&thrown.message),
        (None, ThrownKind::Thrown) => {
            let missing =
                thrown.message.strip_suffix(" is not defined").filter(|_| thrown.name == "ReferenceError");
            let uncallable = thrown
                .frames()
                .next()
                .filter(|_| thrown.name == "TypeError" && thrown.message == "not a function");
            let advice = missing
                .and_then(|name| advice_for_missing(name, client))
                .or_else(|| Some(lines.advice_for_call(uncallable?.1)));
            ErrorCode::Runtime
                .with(advice.map_or_else(|| titled.clone(), |advice| format!("{titled}. {advice}")))
        }
    };
    failure.message = clip(&failure.message, MESSAGE_CHARS).into_owned();
    failure.stack = clip(&titled, 300).into_owned();
    for (function, line, column) in thrown.frames().take(STACK_FRAMES) {
        let line = lines.original(line, column);
        failure.line.get_or_insert(line);
        failure.stack += &format!(
            "\n    at {} (script:{line})",
            clip(if function.is_empty() { "<anonymous>" } else { function }, 80)
        );
    }
    failure
}
