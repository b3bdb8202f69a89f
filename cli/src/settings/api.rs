//! The settings of a process that serves the HTTP API.

use std::time::Duration;

use anyhow::Result;
use stator_control_plane::{CallerLimits, OAuthSettings};
use tokio_util::sync::CancellationToken;
use url::Url;

use super::{DAY_MS, Trust, up_to, web_url};
use crate::server::process;
use crate::server::telemetry::Telemetry;

#[derive(clap::Args)]
#[command(next_help_heading = "HTTP")]
pub(crate) struct ApiSettings {
    /// The address that clients use
    #[arg(long, env = "STATOR_PUBLIC_URL", value_name = "URL", value_parser = web_url)]
    pub public_url: Option<Url>,
    /// Other host names that requests may use; * allows all
    #[arg(long, env = "STATOR_ALLOWED_HOSTS", value_name = "NAMES", value_delimiter = ',')]
    allowed_hosts: Vec<String>,
    /// Other origins whose pages may send requests
    #[arg(long, env = "STATOR_ALLOWED_ORIGINS", value_name = "ORIGINS", value_delimiter = ',')]
    allowed_origins: Vec<String>,
    /// Bytes of an upload as it is sent
    #[arg(long, env = "STATOR_MAX_UPLOAD_BYTES", value_name = "N", default_value_t = 6 << 20, value_parser = up_to::<usize>(1 << 30))]
    max_upload_bytes: usize,
    /// Runs a minute for each caller on each replica; 0 is no limit [default: 600, and 0 under serve]
    #[arg(long, env = "STATOR_CALLER_RUNS_PER_MINUTE", value_name = "N")]
    caller_runs_per_minute: Option<u32>,
    /// Runs that a caller may start together
    #[arg(long, env = "STATOR_CALLER_BURST", value_name = "N", default_value_t = 60, value_parser = up_to::<u32>(1 << 20))]
    caller_burst: u32,
    /// Runs at once for each caller on each replica; 0 is no limit [default: 16, and 0 under serve]
    #[arg(long, env = "STATOR_CALLER_CONCURRENCY", value_name = "N")]
    caller_concurrency: Option<u32>,
    /// Days that records of runs and searches are kept; 0 keeps them all
    #[arg(long, env = "STATOR_RUN_RETENTION_DAYS", value_name = "DAYS", default_value_t = 90)]
    run_retention_days: u32,
    /// Days that records of changes are kept; 0 keeps them all
    #[arg(long, env = "STATOR_CHANGE_RETENTION_DAYS", value_name = "DAYS", default_value_t = 0)]
    change_retention_days: u32,
    /// Days that a bundle is kept once it is neither active nor the next rollback; 0 keeps them all
    #[arg(long, env = "STATOR_BUNDLE_RETENTION_DAYS", value_name = "DAYS", default_value_t = 0)]
    bundle_retention_days: u32,
    /// How long a token of validate_code works
    #[arg(long, env = "STATOR_VALIDATION_LIFETIME_MS", value_name = "MS", default_value_t = 300_000, value_parser = up_to::<u64>(DAY_MS))]
    validation_lifetime_ms: u64,
    /// How long a paused run can be approved and resumed
    #[arg(long, env = "STATOR_APPROVAL_LIFETIME_MS", value_name = "MS", default_value_t = DAY_MS, value_parser = up_to::<u64>(30 * DAY_MS))]
    approval_lifetime_ms: u64,
    /// Days that the recording of a run is kept
    #[arg(long, env = "STATOR_RECORDING_RETENTION_DAYS", value_name = "DAYS", default_value_t = 7, value_parser = up_to::<u32>(3650))]
    recording_retention_days: u32,
    /// Where /metrics is served without a key
    #[arg(long, env = "STATOR_METRICS_LISTEN", value_name = "ADDR")]
    metrics_listen: Option<String>,
    #[command(flatten)]
    oauth: OAuth,
}

impl ApiSettings {
    /// Adds these to `settings`. Callers are limited by default only where they are `shared`.
    pub(crate) fn apply(
        &self,
        settings: stator_control_plane::Settings,
        shared: bool,
        trust: &Trust,
    ) -> Result<stator_control_plane::Settings> {
        let days = |days: u32| (days > 0).then(|| Duration::from_millis(DAY_MS) * days);
        let trimmed = |names: &[String]| names.iter().map(|name| name.trim().to_owned()).collect();
        Ok(stator_control_plane::Settings {
            oauth: self.oauth.get(trust)?,
            bundle_retention: days(self.bundle_retention_days),
            validation_lifetime: Duration::from_millis(self.validation_lifetime_ms),
            approval_lifetime: Duration::from_millis(self.approval_lifetime_ms),
            recording_lifetime: Duration::from_millis(DAY_MS) * self.recording_retention_days,
            public_url: self.public_url.clone(),
            allowed_hosts: trimmed(&self.allowed_hosts),
            allowed_origins: trimmed(&self.allowed_origins),
            upload_bytes: self.max_upload_bytes,
            caller: CallerLimits {
                runs_per_minute: self.caller_runs_per_minute.unwrap_or(if shared { 600 } else { 0 }),
                burst: self.caller_burst,
                concurrent: self.caller_concurrency.unwrap_or(if shared { 16 } else { 0 }),
            },
            run_retention: days(self.run_retention_days),
            change_retention: days(self.change_retention_days),
            ..settings
        })
    }

    pub(crate) async fn serve_metrics(&self, telemetry: &Telemetry) -> Result<()> {
        if let Some(address) = &self.metrics_listen {
            let (listener, _) = process::bind("STATOR_METRICS_LISTEN", address).await?;
            tokio::spawn(process::serve_http(listener, telemetry.routes(), CancellationToken::new()));
        }
        Ok(())
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "OAuth")]
struct OAuth {
    /// Accept the access tokens of this issuer, beside keys
    #[arg(long, env = "STATOR_OAUTH_ISSUER", value_name = "URL", value_parser = issuer, requires = "public_url")]
    oauth_issuer: Option<String>,
    /// Audiences that are accepted beside the public URL
    #[arg(
        long,
        env = "STATOR_OAUTH_AUDIENCE",
        value_name = "NAMES",
        value_delimiter = ',',
        requires = "oauth_issuer"
    )]
    oauth_audience: Vec<String>,
    /// The issuer's keys [default: from its metadata]
    #[arg(long, env = "STATOR_OAUTH_JWKS_URL", value_name = "URL", value_parser = secure_url, requires = "oauth_issuer")]
    oauth_jwks_url: Option<Url>,
    /// The organization of every caller
    #[arg(long, env = "STATOR_OAUTH_ORG", value_name = "SLUG", default_value = "default")]
    oauth_org: String,
    /// The claim that names the organization instead
    #[arg(long, env = "STATOR_OAUTH_ORG_CLAIM", value_name = "CLAIM", requires = "oauth_issuer")]
    oauth_org_claim: Option<String>,
    /// The claim that names the role [default: scopes like stator:editor]
    #[arg(long, env = "STATOR_OAUTH_ROLE_CLAIM", value_name = "CLAIM", requires = "oauth_issuer")]
    oauth_role_claim: Option<String>,
    /// The claim that lists the caller's sources; * means all
    #[arg(long, env = "STATOR_OAUTH_SOURCES_CLAIM", value_name = "CLAIM", requires = "oauth_issuer")]
    oauth_sources_claim: Option<String>,
}

/// Whoever can change the keys on their way can sign in as anyone.
fn secure_url(text: &str) -> Result<Url, &'static str> {
    let is_local = |url: &Url| matches!(url.host_str(), Some("localhost" | "127.0.0.1" | "[::1]"));
    Some(web_url(text)?)
        .filter(|url| url.scheme() == "https" || is_local(url))
        .ok_or("it must be https, unless it is on this machine")
}

/// Kept as written, since `iss` is compared as text.
fn issuer(text: &str) -> Result<String, &'static str> {
    secure_url(text).map(|_| text.into())
}

impl OAuth {
    fn get(&self, trust: &Trust) -> Result<Option<OAuthSettings>> {
        let Some(issuer) = self.oauth_issuer.clone() else { return Ok(None) };
        Ok(Some(OAuthSettings {
            issuer,
            audiences: self.oauth_audience.clone(),
            jwks_url: self.oauth_jwks_url.clone(),
            org: self.oauth_org.clone(),
            org_claim: self.oauth_org_claim.clone(),
            role_claim: self.oauth_role_claim.clone(),
            sources_claim: self.oauth_sources_claim.clone(),
            client: trust.client()?.build()?,
        }))
    }
}
