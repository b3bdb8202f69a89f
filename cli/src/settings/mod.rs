//! The settings that several commands share. Secrets come only from variables.

mod api;

use std::fmt::Display;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use anyhow::Result;
use clap::builder::{BoolishValueParser, RangedU64ValueParser};
use ipnet::IpNet;
use stator_control_plane::RunLimits;
use url::Url;

pub(crate) use api::ApiSettings;

/// An argument or setting is missing or wrong: exit code 2.
#[derive(Debug)]
pub(crate) struct Misconfigured(pub String);

impl Display for Misconfigured {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Misconfigured {}

pub(crate) fn misconfigured(name: &str, why: impl Display) -> anyhow::Error {
    Misconfigured(format!("{name}: {why}")).into()
}

/// A variable's value. The value is never repeated in an error.
pub(crate) fn variable<T: FromStr<Err: Display>>(name: &str) -> Result<Option<T>> {
    let text = std::env::var(name).ok().filter(|text| !text.trim().is_empty());
    text.map(|text| text.trim().parse().map_err(|why| misconfigured(name, why))).transpose()
}

pub(crate) fn required<T: FromStr<Err: Display>>(name: &str, what: &str) -> Result<T> {
    variable(name)?.ok_or_else(|| Misconfigured(format!("{name} is not set. It is {what}.")).into())
}

/// A variable's values, with commas between them.
pub(crate) fn variable_list<T: FromStr<Err: Display>>(name: &str) -> Result<Vec<T>> {
    let text: String = variable(name)?.unwrap_or_default();
    let items = text.split(',').map(str::trim).filter(|item| !item.is_empty());
    items.map(|item| item.parse().map_err(|why| misconfigured(name, why))).collect()
}

pub(crate) fn user_cache() -> Option<PathBuf> {
    let absolute = |name| std::env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
    Some(absolute("XDG_CACHE_HOME").or_else(|| Some(absolute("HOME")?.join(".cache")))?.join("stator"))
}

pub(crate) fn web_url(text: &str) -> Result<Url, &'static str> {
    Url::parse(text)
        .ok()
        .filter(|url| matches!(url.scheme(), "http" | "https"))
        .ok_or("it must start with http:// or https://")
}

/// Kept as written, for the compiler to judge further.
pub(crate) fn base_url(text: &str) -> Result<String, &'static str> {
    web_url(text).map(|_| text.into())
}

fn cidr(text: &str) -> Result<IpNet, &'static str> {
    let text = text.trim();
    text.parse()
        .or_else(|_| text.parse::<std::net::IpAddr>().map(IpNet::from))
        .map_err(|_| "it must be a range like 10.0.0.0/8")
}

fn up_to<T: TryFrom<u64>>(most: u64) -> RangedU64ValueParser<T> {
    (1..=most).into()
}

/// Certificate authorities to trust beside the system's.
#[derive(Clone, clap::Args)]
pub(crate) struct Trust {
    /// A PEM file of certificate authorities to trust beside the system's
    #[arg(long, env = "STATOR_EXTRA_CA_CERTS", value_name = "FILE", global = true)]
    pub extra_ca_certs: Option<PathBuf>,
}

impl Trust {
    pub(crate) fn pem(&self) -> Result<Option<Vec<u8>>> {
        let read = |path: &PathBuf| {
            let pem =
                std::fs::read(path).map_err(|error| format!("cannot read {}: {error}", path.display()))?;
            let usable = reqwest::Certificate::from_pem_bundle(&pem).is_ok_and(|all| !all.is_empty());
            usable.then_some(pem).ok_or_else(|| format!("{} holds no PEM certificate", path.display()))
        };
        self.extra_ca_certs
            .as_ref()
            .map(read)
            .transpose()
            .map_err(|why| misconfigured("STATOR_EXTRA_CA_CERTS", why))
    }

    /// For the command line's own requests.
    pub(crate) fn client(&self) -> Result<reqwest::ClientBuilder> {
        let roots = reqwest::Certificate::from_pem_bundle(&self.pem()?.unwrap_or_default())?;
        let client = reqwest::Client::builder().user_agent(concat!("stator/", env!("CARGO_PKG_VERSION")));
        Ok(client.tls_certs_merge(roots).connect_timeout(Duration::from_secs(10)))
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Compiler limits")]
pub(crate) struct CompileLimits {
    /// Bytes of a document, and of an upload after gzip
    #[arg(long, env = "STATOR_MAX_DOCUMENT_BYTES", value_name = "N", default_value_t = 64 << 20, value_parser = up_to::<usize>(1 << 31))]
    max_document_bytes: usize,
    /// Bytes of a bundle as stored
    #[arg(long, env = "STATOR_MAX_BUNDLE_BYTES", value_name = "N", default_value_t = 8 << 20, value_parser = up_to::<usize>(128 << 20))]
    max_bundle_bytes: usize,
    /// Levels of nesting in a document
    #[arg(long, env = "STATOR_MAX_NESTING", value_name = "N", default_value_t = 256, value_parser = up_to::<usize>(256))]
    max_nesting: usize,
    /// How many times its own size YAML aliases may make a document
    #[arg(long, env = "STATOR_MAX_ALIAS_EXPANSION", value_name = "N", default_value_t = 10, value_parser = up_to::<usize>(1000))]
    max_alias_expansion: usize,
    /// Time for one compilation
    #[arg(long, env = "STATOR_COMPILE_TIMEOUT_MS", value_name = "MS", default_value_t = 30_000, value_parser = up_to::<u64>(DAY_MS))]
    compile_timeout_ms: u64,
}

const DAY_MS: u64 = 86_400_000;

impl CompileLimits {
    pub(crate) fn get(&self) -> stator_compiler::Limits {
        stator_compiler::Limits {
            document_bytes: self.max_document_bytes,
            nesting: self.max_nesting,
            alias_expansion: self.max_alias_expansion,
            bundle_bytes: self.max_bundle_bytes,
            time: Duration::from_millis(self.compile_timeout_ms),
        }
    }
}

/// What the control plane and the workers must agree on.
#[derive(clap::Args)]
#[command(next_help_heading = "Run limits")]
pub(crate) struct Capacity {
    /// The most memory that a run can have
    #[arg(long, env = "STATOR_MAX_MEMORY_MB", value_name = "MIB", default_value_t = 128, value_parser = up_to::<u64>(2048))]
    max_memory_mb: u64,
    /// How long a run may wait in a worker's queue
    #[arg(long, env = "STATOR_QUEUE_WAIT_MS", value_name = "MS", default_value_t = 30_000, value_parser = up_to::<u64>(DAY_MS))]
    queue_wait_ms: u64,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Run limits")]
pub(crate) struct RunSettings {
    /// Wall clock of a run, unless its manifest or request chooses
    #[arg(long, env = "STATOR_TIMEOUT_MS", value_name = "MS", default_value_t = 30_000, value_parser = up_to::<u64>(DAY_MS))]
    timeout_ms: u64,
    /// The longest that can be chosen
    #[arg(long, env = "STATOR_MAX_TIMEOUT_MS", value_name = "MS", default_value_t = 600_000, value_parser = up_to::<u64>(DAY_MS))]
    max_timeout_ms: u64,
    /// Memory of a run, unless its manifest chooses
    #[arg(long, env = "STATOR_MEMORY_MB", value_name = "MIB", default_value_t = 128, value_parser = up_to::<u64>(2048))]
    memory_mb: u64,
    /// Wasm instructions in a run; the default is about 10 s of CPU
    #[arg(long, env = "STATOR_FUEL", value_name = "N", default_value_t = 130_000_000_000, value_parser = up_to::<u64>(1 << 60))]
    fuel: u64,
    /// Calls in a run
    #[arg(long, env = "STATOR_MAX_CALLS", value_name = "N", default_value_t = 1000, value_parser = up_to::<u32>(100_000))]
    max_calls: u32,
    /// Calls of a run that are sent at once; more wait their turn
    #[arg(long, env = "STATOR_MAX_CALLS_IN_FLIGHT", value_name = "N", default_value_t = 32, value_parser = up_to::<u32>(1024))]
    max_calls_in_flight: u32,
    /// Bytes of one upstream response, decoded
    #[arg(long, env = "STATOR_MAX_RESPONSE_BYTES", value_name = "N", default_value_t = 32 << 20, value_parser = up_to::<u64>(1 << 30))]
    max_response_bytes: u64,
    /// Bytes of a script, and of its input
    #[arg(long, env = "STATOR_MAX_SCRIPT_BYTES", value_name = "N", default_value_t = 256 << 10, value_parser = up_to::<usize>(1 << 20))]
    max_script_bytes: usize,
    /// Characters of a returned value
    #[arg(long, env = "STATOR_MAX_VALUE_CHARS", value_name = "N", default_value_t = 24_000, value_parser = up_to::<u32>(1 << 24))]
    max_value_chars: u32,
    /// Characters of logs, writes and warnings in a reply
    #[arg(long, env = "STATOR_MAX_NOTE_CHARS", value_name = "N", default_value_t = 4000, value_parser = up_to::<u32>(1 << 20))]
    max_note_chars: u32,
    /// Refuse every script; search keeps working
    #[arg(long, env = "STATOR_EXECUTE_DISABLED", value_parser = BoolishValueParser::new())]
    execute_disabled: bool,
}

impl RunSettings {
    /// The settings of a control plane that serves no HTTP.
    pub(crate) fn plane(
        &self,
        capacity: &Capacity,
        compile: &CompileLimits,
    ) -> stator_control_plane::Settings {
        let default = stator_proto::Limits {
            timeout_ms: self.timeout_ms,
            fuel: self.fuel,
            memory_bytes: self.memory_mb << 20,
            max_calls: self.max_calls,
            calls_in_flight: self.max_calls_in_flight,
            response_bytes: self.max_response_bytes,
            value_chars: self.max_value_chars,
            note_chars: self.max_note_chars,
        };
        stator_control_plane::Settings {
            execute_disabled: self.execute_disabled,
            compile: compile.get(),
            approval_lifetime: Duration::from_millis(DAY_MS),
            recording_lifetime: Duration::from_millis(DAY_MS),
            run: RunLimits {
                default,
                max_timeout_ms: self.max_timeout_ms,
                max_memory_bytes: capacity.max_memory_mb << 20,
                script_bytes: self.max_script_bytes,
                queue_wait: Duration::from_millis(capacity.queue_wait_ms),
            },
            ..Default::default()
        }
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Worker")]
pub(crate) struct WorkerSettings {
    /// Private ranges that calls may reach
    #[arg(long, env = "STATOR_EGRESS_ALLOW", value_name = "CIDRS", value_delimiter = ',', value_parser = cidr)]
    egress_allow: Vec<IpNet>,
    /// Runs at once
    #[arg(long, env = "STATOR_MAX_RUNS", value_name = "N", default_value_t = 256, value_parser = up_to::<u32>(8192))]
    pub max_runs: u32,
    /// Runs that may wait for a place [default: 10 times the runs at once]
    #[arg(long, env = "STATOR_MAX_QUEUED", value_name = "N")]
    max_queued: Option<u32>,
    /// Where the compiled engine and fetched bundles are kept [default: ~/.cache/stator]
    #[arg(long, env = "STATOR_CACHE_DIR", value_name = "DIR")]
    cache_dir: Option<PathBuf>,
}

impl WorkerSettings {
    pub(crate) fn cache_dir(&self) -> Option<PathBuf> {
        self.cache_dir.clone().or_else(user_cache)
    }

    /// Without a cache of bundles, which only a worker in a cluster needs.
    pub(crate) fn get(&self, capacity: &Capacity, trust: &Trust) -> Result<stator_worker::Settings> {
        Ok(stator_worker::Settings {
            max_runs: self.max_runs,
            max_queued: self.max_queued.unwrap_or(10 * self.max_runs),
            queue_wait: Duration::from_millis(capacity.queue_wait_ms),
            max_memory_bytes: (capacity.max_memory_mb << 20) as usize,
            egress_allow: self.egress_allow.clone(),
            extra_ca_pem: trust.pem()?,
            engine_cache: self.cache_dir().map(|cache| cache.join("engine")),
            ..Default::default()
        })
    }
}
