//! The error codes of a run, and the facts about its writes.

use crate::{CallOutcome, CallRecord, Failure, Outcome};

macro_rules! codes {
    ($($(#[$doc:meta])* $variant:ident = $name:literal,)*) => {
        /// Why a run failed.
        #[derive(Clone, Copy, Debug, Eq, PartialEq)]
        #[non_exhaustive]
        pub enum ErrorCode { $($(#[$doc])* $variant,)* }

        impl ErrorCode {
            /// Every code.
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// As agents see it.
            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }
        }
    };
}

codes! {
    /// The script cannot be parsed.
    Syntax = "SYNTAX_ERROR",
    /// The script threw.
    Runtime = "RUNTIME_ERROR",
    /// It called a method that does not exist.
    UnknownOperation = "UNKNOWN_OPERATION",
    /// Arguments could not be sent as given.
    InvalidArguments = "INVALID_ARGUMENTS",
    /// The API refused a call.
    Api = "API_ERROR",
    /// No answer came from the API.
    UpstreamUnreachable = "UPSTREAM_UNREACHABLE",
    /// The value cannot be given as JSON.
    Serialization = "SERIALIZATION_ERROR",
    /// The deadline passed.
    Timeout = "TIMEOUT",
    /// The script computed for too long.
    OutOfFuel = "OUT_OF_FUEL",
    /// The script allocated too much.
    OutOfMemory = "OUT_OF_MEMORY",
    /// A script, input, request or response was too large.
    LimitExceeded = "LIMIT_EXCEEDED",
    /// The script made too many calls.
    MaxToolCallsExceeded = "MAX_TOOL_CALLS_EXCEEDED",
    /// The script called a server that its request left out.
    ServerNotAllowed = "SERVER_NOT_ALLOWED",
    /// A call would have gone to an address that is not allowed.
    EgressDenied = "EGRESS_DENIED",
    /// The caller may not make a call.
    PolicyDenied = "POLICY_DENIED",
    /// A call waits for a person.
    ApprovalRequired = "APPROVAL_REQUIRED",
    /// A recording cannot be followed.
    ReplayDiverged = "REPLAY_DIVERGED",
    /// The caller has used its share for now.
    RateLimited = "RATE_LIMITED",
    /// No worker could take the run, or a store that it needs is away.
    AtCapacity = "AT_CAPACITY",
    /// The operator has turned scripts off.
    ExecuteDisabled = "EXECUTE_DISABLED",
    /// The worker went silent.
    WorkerLost = "WORKER_LOST",
    /// The client went away. Only records have this code, since nobody is left to answer.
    Cancelled = "CANCELLED",
    /// Stator itself failed, in a way that trying again will not mend.
    Internal = "INTERNAL",
}

impl ErrorCode {
    /// A failure with this code. It is retryable where the same script could succeed later.
    pub fn with(self, message: impl Into<String>) -> Failure {
        let retryable = matches!(
            self,
            Self::UpstreamUnreachable
                | Self::Timeout
                | Self::RateLimited
                | Self::AtCapacity
                | Self::WorkerLost
        );
        Failure { code: self.name().into(), message: message.into(), retryable, ..Failure::default() }
    }
}

/// In a message, what follows this is the API's own words.
const QUOTE_MARK: &str = " The API said: ";

impl Failure {
    /// Adds the API's reason to the message.
    pub fn quote(&mut self, reason: &str) {
        self.message = format!("{}{QUOTE_MARK}{reason}", self.message);
    }

    /// The message up to the first reason that it quotes, also where a script has thrown that on in an
    /// error of its own.
    pub fn unquoted_message(&self) -> &str {
        self.message.split(QUOTE_MARK).next().unwrap_or_default()
    }

    /// Whether it has that code.
    pub fn is(&self, code: ErrorCode) -> bool {
        self.code == code.name()
    }
}

impl CallOutcome {
    /// As agents and records have it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Unknown => "unknown",
            Self::Done => "done",
            Self::Failed => "failed",
        }
    }
}

impl CallRecord {
    /// Whether it is a write that may have changed something. A server error can come half-way.
    pub fn may_have_written(&self) -> bool {
        self.write
            && (self.outcome() != CallOutcome::Failed || self.status.is_some_and(|status| status >= 500))
    }
}

impl Outcome {
    /// A run that failed after `calls`. Running it again is never safe once it may have written.
    pub fn failed(mut failure: Failure, calls: Vec<CallRecord>) -> Self {
        failure.retryable &= !calls.iter().any(CallRecord::may_have_written);
        Self { failure: Some(failure), calls, ..Self::default() }
    }
}

impl From<Failure> for Outcome {
    fn from(failure: Failure) -> Self {
        Self::failed(failure, Vec::new())
    }
}
