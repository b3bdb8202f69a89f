//! What ties a cluster together: NATS, and the worker token.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use async_nats::{ConnectOptions, Event, ServerAddr};
use percent_encoding::percent_decode_str;
use secrecy::SecretString;
use stator_proto::Subjects;

use crate::settings::{Trust, misconfigured, required, variable, variable_list};

const MIN_TOKEN_CHARS: usize = 32;

#[derive(clap::Args)]
#[command(next_help_heading = "NATS")]
pub(crate) struct Nats {
    /// NATS servers, as nats:// or tls:// URLs with commas between them
    #[arg(long, env = "STATOR_NATS_URL", value_name = "URLS", hide_env_values = true)]
    nats_url: Option<String>,
    /// A NATS credentials file
    #[arg(long, env = "STATOR_NATS_CREDENTIALS_FILE", value_name = "FILE")]
    nats_credentials_file: Option<PathBuf>,
    /// Keeps installations on one NATS apart
    #[arg(long, env = "STATOR_NATS_PREFIX", value_name = "SUBJECT", default_value = "stator", value_parser = prefix)]
    nats_prefix: String,
}

fn prefix(text: &str) -> Result<String, &'static str> {
    let plain = |token: &str| {
        !token.is_empty() && token.chars().all(|c| c.is_ascii_alphanumeric() || c == '-' || c == '_')
    };
    text.split('.')
        .all(plain)
        .then(|| text.into())
        .ok_or("it must be letters, digits, - and _, with dots between parts")
}

impl Nats {
    /// Returns at once, and keeps connecting for as long as the process lives.
    pub(super) async fn connect(&self, name: &str, trust: &Trust) -> Result<(async_nats::Client, Subjects)> {
        let wrong = |why: &str| misconfigured("STATOR_NATS_URL", why);
        let urls =
            self.nats_url.as_deref().ok_or_else(|| wrong("it is not set; it is like nats://nats:4222"))?;
        let servers: Option<Vec<ServerAddr>> = urls.split(',').map(|url| url.trim().parse().ok()).collect();
        let servers = servers.ok_or_else(|| wrong("it must be like nats://nats:4222"))?;
        let mut options = ConnectOptions::new()
            .name(name)
            .retry_on_initial_connect()
            .ignore_discovered_servers()
            .ping_interval(Duration::from_secs(5))
            .reconnect_delay_callback(|attempts| Duration::from_millis(50 * attempts.min(20) as u64))
            .event_callback(async |event| match event {
                Event::Connected => tracing::info!("connected to NATS"),
                other => tracing::warn!("NATS at STATOR_NATS_URL: {other}"),
            });
        if let Some(server) = servers.iter().find(|server| server.username().is_some()) {
            if variable::<String>("STATOR_NATS_URL")?.as_deref() != Some(urls.trim()) {
                return Err(wrong("credentials belong in the variable, since other users can read a flag"));
            }
            let decoded = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
            let user = decoded(server.username().unwrap_or_default());
            options = match server.password() {
                Some(password) => options.user_and_password(user, decoded(password)),
                None => options.token(user),
            };
        }
        if let Some(file) = &self.nats_credentials_file {
            options = options
                .credentials_file(file)
                .await
                .map_err(|error| misconfigured("STATOR_NATS_CREDENTIALS_FILE", error))?;
        }
        if let Some(file) =
            trust.extra_ca_certs.as_ref().filter(|_| servers.iter().any(ServerAddr::tls_required))
        {
            options = options.add_root_certificates(file.clone());
        }
        let client = options.connect(servers).await.map_err(|error| wrong(&error.to_string()))?;
        Ok((client, Subjects(self.nats_prefix.clone())))
    }
}

fn checked(name: &str, token: String) -> Result<SecretString> {
    if token.len() < MIN_TOKEN_CHARS || !token.bytes().all(|byte| byte.is_ascii_graphic()) {
        let why = format!(
            "it must be at least {MIN_TOKEN_CHARS} ASCII characters without spaces, as `openssl rand -hex 32` makes them"
        );
        return Err(misconfigured(name, why));
    }
    Ok(token.into())
}

pub(super) fn worker_token() -> Result<SecretString> {
    checked(
        "STATOR_WORKER_TOKEN",
        required("STATOR_WORKER_TOKEN", "a random text that the control plane and its workers share")?,
    )
}

/// The worker token, and those that are also accepted while it is being replaced.
pub(super) fn accepted_tokens() -> Result<Vec<SecretString>> {
    let others = variable_list("STATOR_OTHER_WORKER_TOKENS")?
        .into_iter()
        .map(|token| checked("STATOR_OTHER_WORKER_TOKENS", token));
    [worker_token()].into_iter().chain(others).collect()
}
