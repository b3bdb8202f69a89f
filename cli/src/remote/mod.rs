//! Clients of the HTTP API.

pub(crate) mod approvals;
pub(crate) mod keys;
pub(crate) mod records;
pub(crate) mod releases;
pub(crate) mod sources;
pub(crate) mod upload;
pub(crate) mod workflows;

use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use reqwest::header::CONTENT_TYPE;
use reqwest::{Method, RequestBuilder, Response};
use serde_json::{Value, json};
use stator_control_plane::ApiKey;
use url::Url;

use crate::output::{self, Column};
use crate::settings::{Misconfigured, Trust, required, web_url};

/// Longer than the longest run.
const ANSWER_TIME: Duration = Duration::from_secs(700);
const PAGE_SIZE: usize = 500;

#[derive(clap::Args)]
pub(crate) struct Server {
    /// The server. The key comes from STATOR_API_KEY
    #[arg(long, env = "STATOR_URL", value_name = "URL", default_value = "http://127.0.0.1:8080", value_parser = web_url, global = true)]
    url: Url,
}

#[derive(clap::Args)]
pub(crate) struct Connection {
    #[command(flatten)]
    server: Server,
    #[command(flatten)]
    trust: Trust,
    /// Print JSON
    #[arg(long, global = true)]
    json: bool,
}

impl Connection {
    fn client(&self) -> Result<Client> {
        Ok(Client { json: self.json, ..Client::new(&self.server, &self.trust)? })
    }
}

/// A command with subcommands that talk to a server.
#[derive(clap::Args)]
pub(crate) struct Remote<C: clap::Subcommand> {
    #[command(subcommand)]
    command: C,
    #[command(flatten)]
    connection: Connection,
}

#[derive(clap::Args)]
pub(crate) struct Environment {
    /// The source's environment [default: production]
    #[arg(long, short, value_name = "NAME")]
    environment: Option<String>,
}

type Query<'a> = [(&'a str, Option<&'a str>)];

impl Environment {
    pub(crate) fn query(&self) -> [(&str, Option<&str>); 1] {
        [("environment", self.environment.as_deref())]
    }
}

pub(crate) struct Client {
    http: reqwest::Client,
    url: Url,
    key: ApiKey,
    json: bool,
}

impl Client {
    pub(crate) fn new(server: &Server, trust: &Trust) -> Result<Self> {
        let key = required("STATOR_API_KEY", "a key like amt_<id>_<secret>")?;
        let http =
            trust.client()?.read_timeout(ANSWER_TIME).redirect(reqwest::redirect::Policy::none()).build()?;
        Ok(Self { http, url: server.url.clone(), key, json: false })
    }

    /// A request to `/api/<path>`. Each part of `path` stays one segment.
    pub(crate) fn request(&self, method: Method, path: &[&str], query: &Query<'_>) -> Result<RequestBuilder> {
        if let Some(part) = path.iter().find(|part| matches!(**part, "" | "." | "..")) {
            bail!(Misconfigured(format!("{part:?} is not a name or an id")));
        }
        let mut url = self.url.clone();
        url.path_segments_mut()
            .map_err(|()| anyhow!("STATOR_URL has no path"))?
            .pop_if_empty()
            .push("api")
            .extend(path);
        for (name, value) in query.iter().filter_map(|(name, value)| Some((name, (*value)?))) {
            url.query_pairs_mut().append_pair(name, value);
        }
        Ok(self
            .http
            .request(method, url)
            .bearer_auth(self.key.reveal())
            .header(CONTENT_TYPE, "application/json"))
    }

    async fn send(&self, request: RequestBuilder) -> Result<Response> {
        let response = request.send().await;
        let response = response.map_err(|error| {
            let cause = anyhow::Error::from(error).root_cause().to_string();
            anyhow!(
                "no answer from {} ({cause}). Is the server up, and is STATOR_URL right?",
                self.url.origin().ascii_serialization()
            )
        })?;
        let status = response.status();
        if status.is_success() {
            return Ok(response);
        }
        let body: Value =
            serde_json::from_slice(&response.bytes().await.unwrap_or_default()).unwrap_or_default();
        let Some(message) = body["error"]["message"].as_str() else {
            bail!("the server answered {status}. Is STATOR_URL right?")
        };
        if self.json {
            output::json(&body);
        }
        bail!("{message} (HTTP {})", status.as_u16())
    }

    pub(crate) async fn text(&self, request: RequestBuilder) -> Result<String> {
        Ok(self.send(request).await?.text().await?)
    }

    async fn value(&self, request: RequestBuilder) -> Result<Value> {
        let text = self.text(request).await?;
        serde_json::from_str(if text.is_empty() { "{}" } else { &text })
            .context("the answer is not JSON. Is STATOR_URL right?")
    }

    async fn call(
        &self,
        method: Method,
        path: &[&str],
        query: &Query<'_>,
        body: Option<Value>,
    ) -> Result<Value> {
        self.value(
            self.request(method, path, query)?.body(body.map(|body| body.to_string()).unwrap_or_default()),
        )
        .await
    }

    /// Prints `value` as JSON if that was asked for, and otherwise as `readable` does.
    fn show(&self, value: &Value, readable: impl FnOnce()) {
        if self.json { output::json(value) } else { readable() }
    }

    /// Prints up to `most` items of a list.
    async fn list(&self, path: &[&str], query: &Query<'_>, most: usize, columns: &[Column]) -> Result<()> {
        let list = self.pages(path, query, most).await?;
        self.show(&list, || output::table(&list["items"], columns));
        Ok(())
    }

    async fn pages(&self, path: &[&str], query: &Query<'_>, most: usize) -> Result<Value> {
        let (mut items, mut cursor) = (Vec::new(), Value::Null);
        while items.len() < most {
            let limit = (most - items.len()).min(PAGE_SIZE).to_string();
            let query = [query, &[("limit", Some(&limit)), ("cursor", cursor.as_str())]].concat();
            let mut page = self.call(Method::GET, path, &query, None).await?;
            items.append(
                page.get_mut("items").and_then(Value::as_array_mut).context("the answer is not a list")?,
            );
            cursor = page["nextCursor"].take();
            if cursor.is_null() {
                break;
            }
        }
        Ok(json!({ "items": items, "nextCursor": cursor }))
    }
}
