//! What the operator chooses.

use std::time::Duration;

use url::Url;

/// How a control plane behaves.
#[derive(Clone, Debug, Default)]
pub struct Settings {
    /// The address that clients use.
    pub public_url: Option<Url>,
    /// Host names that requests may use, beside that of `public_url`, `localhost` and IP addresses.
    pub allowed_hosts: Vec<String>,
    /// Origins whose pages may send requests, beside the server's own and loopback.
    pub allowed_origins: Vec<String>,
    /// Accepts OAuth tokens beside keys.
    pub oauth: Option<crate::OAuthSettings>,
    /// Refuses every script.
    pub execute_disabled: bool,
    /// Bytes of an upload as it is sent.
    pub upload_bytes: usize,
    /// Bounds on compiling one upload.
    pub compile: stator_compiler::Limits,
    /// Bounds on one run.
    pub run: RunLimits,
    /// Bounds on one caller.
    pub caller: CallerLimits,
    /// How long records of runs and searches are kept.
    pub run_retention: Option<Duration>,
    /// How long a bundle that nothing uses is kept.
    pub bundle_retention: Option<Duration>,
    /// How long a token of `validate_code` works.
    pub validation_lifetime: Duration,
    /// How long a paused run waits for a person, and then to be resumed.
    pub approval_lifetime: Duration,
    /// How long the recording of a run is kept.
    pub recording_lifetime: Duration,
    /// How long records of changes are kept.
    pub change_retention: Option<Duration>,
}

/// The defaults and ceilings of a run.
#[derive(Clone, Copy, Debug, Default)]
pub struct RunLimits {
    /// What a run gets unless its manifest or request says otherwise.
    pub default: stator_proto::Limits,
    /// The longest timeout that can be chosen.
    pub max_timeout_ms: u64,
    /// The most memory that can be chosen.
    pub max_memory_bytes: u64,
    /// Bytes of a script, and of its input.
    pub script_bytes: usize,
    /// How long a job may wait in a worker's queue.
    pub queue_wait: Duration,
}

/// What one caller may use on one replica. Zero means no limit.
#[derive(Clone, Copy, Debug, Default)]
pub struct CallerLimits {
    /// The steady rate.
    pub runs_per_minute: u32,
    /// Runs that may start together after a pause.
    pub burst: u32,
    /// Runs at once.
    pub concurrent: u32,
}
