//! Records the calls of a run, and answers them from the recording of an earlier one.

use stator_bundle::text::clip;
use stator_proto::recorded_call::Body;
use stator_proto::{Decision, ErrorCode, Failure, MAX_RECORDING_BYTES, RecordedCall};
use stator_sandbox::{Answer, Call, Payload};

use super::Notes;
use super::answer::Settled;

#[derive(Default)]
pub(crate) struct Recorder {
    /// By number. `None` when nothing is recorded, or no longer.
    calls: Option<Vec<RecordedCall>>,
    bytes: usize,
    earlier: Vec<RecordedCall>,
    /// Set when an earlier run is followed: what was decided about its pause, if it goes on.
    following: Option<Option<Decision>>,
}

/// What becomes of a call.
pub(super) enum Course {
    New,
    /// It has this answer already. The flag says whether it was sent to get it.
    Answered(Box<Settled>, bool),
    /// It waited, and a person has allowed it.
    Approved,
}

fn fingerprint(call: &Call) -> String {
    let raw = if call.raw { " raw" } else { "" };
    let head = format!(
        "{} {:?} {:?} {:?} {} {:?}{raw}\n",
        call.client, call.server, call.operation, call.problem, call.paging, call.after
    );
    let files = call.attachments.iter().map(|file| {
        format!("\n{:?} {:?} {}", file.media_type, file.name, stator_bundle::digest(&file.bytes))
    });
    stator_bundle::digest(&[head.as_bytes(), &call.arguments, files.collect::<String>().as_bytes()].concat())
}

fn settled(recorded: &RecordedCall, details: &str) -> Settled {
    let body = match recorded.body.clone() {
        None => Payload::Nothing,
        Some(Body::Text(bytes)) => Payload::Text(bytes),
        Some(Body::Binary(bytes)) => Payload::Bytes(bytes),
        Some(Body::Json(bytes)) => Payload::Json(bytes),
    };
    let answer = Answer { held: false, refused: recorded.failure.is_some(), details: details.into(), body };
    let notes = recorded.notes.as_deref().and_then(|json| serde_json::from_str(json).ok());
    Settled {
        answer,
        notes: Notes { is_recorded: true, ..notes.unwrap_or_default() },
        failure: recorded.failure.clone(),
        onward: recorded.onward.as_deref().and_then(|json| serde_json::from_str(json).ok()),
    }
}

impl Recorder {
    pub(crate) fn new(records: bool) -> Self {
        Self { calls: records.then(Vec::new), ..Self::default() }
    }

    pub(crate) fn following(self, earlier: Vec<RecordedCall>, decision: Option<Decision>) -> Self {
        Self { earlier, following: Some(decision), ..self }
    }

    /// Notes a call. The error is a divergence from the earlier run.
    pub(super) fn begin(&mut self, call: &Call) -> Result<Course, Failure> {
        if self.calls.is_none() && self.following.is_none() {
            return Ok(Course::New);
        }
        let (operation, fingerprint) = (clip(&call.operation, 200).into_owned(), fingerprint(call));
        let diverged = |how: String| {
            Err(ErrorCode::ReplayDiverged.with(format!(
                "The replay diverged at call {}, {operation}: {how}. Nothing was sent.",
                call.id + 1
            )))
        };
        let earlier = self.earlier.get(call.id as usize);
        let course = match (earlier, &self.following) {
            (None, None | Some(Some(_))) => Course::New,
            (None, _) => return diverged("the recording has no such call".into()),
            (Some(earlier), _) if earlier.operation != operation => {
                return diverged(format!("the recording has {}", earlier.operation));
            }
            (Some(earlier), _) if earlier.fingerprint != fingerprint => {
                return diverged("the recording has other arguments".into());
            }
            (Some(earlier @ RecordedCall { details: Some(details), .. }), _) => {
                Course::Answered(settled(earlier, details).into(), earlier.sent)
            }
            (Some(RecordedCall { gated: true, .. }), Some(Some(Decision { approved: true, .. }))) => {
                Course::Approved
            }
            (Some(RecordedCall { gated: true, .. }), Some(Some(Decision { reason, .. }))) => {
                let denial =
                    ErrorCode::PolicyDenied.with(format!("A person denied {operation}. {reason}").trim_end());
                Course::Answered(Settled::from(denial).into(), false)
            }
            (Some(RecordedCall { write: true, .. }), Some(Some(_))) => {
                return diverged("this write was under way at the pause, and is not sent again".into());
            }
            (Some(_), _) => Course::New,
        };
        let (sent, write) = earlier.map_or((false, false), |earlier| (earlier.sent, earlier.write));
        self.calls.iter_mut().for_each(|calls| {
            calls.push(RecordedCall {
                operation: operation.clone(),
                fingerprint: fingerprint.clone(),
                sent,
                write,
                ..RecordedCall::default()
            })
        });
        Ok(course)
    }

    pub(super) fn note(&mut self, id: u32, change: impl FnOnce(&mut RecordedCall)) {
        self.calls.as_mut().and_then(|calls| calls.get_mut(id as usize)).map(change);
    }

    pub(super) fn answered(&mut self, id: u32, Settled { answer, failure, onward, notes }: &Settled) {
        let mut size = 0;
        self.note(id, |call| {
            (call.body, size) = match answer.body.clone() {
                Payload::Nothing => (None, 0),
                Payload::Text(bytes) => (Some(Body::Text(bytes.clone())), bytes.len()),
                Payload::Bytes(bytes) => (Some(Body::Binary(bytes.clone())), bytes.len()),
                Payload::Json(bytes) => (Some(Body::Json(bytes.clone())), bytes.len()),
            };
            (call.details, call.failure, call.onward) =
                (Some(answer.details.clone()), failure.clone(), onward.as_ref().map(ToString::to_string));
            call.notes = (!notes.is_empty()).then(|| serde_json::json!(notes).to_string());
            size += answer.details.len()
                + [&call.onward, &call.notes].into_iter().flatten().map(String::len).sum::<usize>();
        });
        self.bytes += size;
        self.calls.take_if(|_| self.bytes > MAX_RECORDING_BYTES);
    }

    /// Nothing if the run was not recorded, or grew too large.
    pub(crate) fn into_calls(self) -> Option<Vec<RecordedCall>> {
        self.calls
    }
}
