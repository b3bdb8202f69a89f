//! An `mcp_config.json`, as mcpproxy and desktop clients write it.

use std::collections::{BTreeMap, HashMap};

use anyhow::{Result, anyhow, bail, ensure};
use secrecy::SecretString;
use serde::Deserialize;
use serde_json::{Value, json};
use stator_bundle::text::squash;

/// As in mcpproxy.
const DEFAULT_TIMEOUT_MS: u64 = 120_000;

#[derive(Deserialize)]
struct File {
    #[serde(rename = "mcpServers", alias = "servers", default)]
    servers: Value,
    #[serde(default)]
    docker_isolation: Value,
    enable_code_execution: Option<bool>,
    code_execution_timeout_ms: Option<u64>,
    code_execution_max_tool_calls: Option<u64>,
    code_execution_pool_size: Option<u32>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Entry {
    name: Option<String>,
    #[serde(alias = "serverUrl")]
    url: Option<String>,
    #[serde(alias = "type")]
    protocol: Option<String>,
    headers: Option<BTreeMap<String, String>>,
    command: Option<String>,
    args: Option<Vec<String>>,
    env: Option<BTreeMap<String, String>>,
    #[serde(alias = "cwd")]
    working_dir: Option<String>,
    enabled_tools: Option<Vec<String>>,
    disabled_tools: Option<Vec<String>>,
    isolation: Value,
    enabled: Option<bool>,
    disabled: bool,
    quarantined: bool,
}

pub(crate) struct Server {
    pub slug: String,
    pub manifest: Value,
    pub credential: Option<SecretString>,
}

pub(crate) struct Config {
    pub servers: Vec<Server>,
    /// For the programs, as `<slug>.<name>`.
    pub variables: HashMap<String, SecretString>,
    pub enabled: bool,
    pub timeout_ms: u64,
    pub max_calls: Option<u64>,
    pub pool_size: Option<u32>,
}

/// Replaces `${NAME}` and `${env:NAME}` with the process's variable.
fn expand(text: &str) -> Result<String> {
    let Some((head, (name, rest))) =
        text.split_once("${").and_then(|(head, rest)| Some((head, rest.split_once('}')?)))
    else {
        return Ok(text.into());
    };
    let name = name.strip_prefix("env:").unwrap_or(name);
    let value = std::env::var(name).map_err(|_| anyhow!("`${{{name}}}` is not a variable that is set"))?;
    Ok(format!("{head}{value}{}", expand(rest)?))
}

impl Entry {
    fn into_server(self, name: &str, variables: &mut HashMap<String, SecretString>) -> Result<Server> {
        let slug = name
            .to_lowercase()
            .replace(|c: char| !c.is_ascii_alphanumeric() && c != '_', "-")
            .trim_matches(['-', '_'])
            .to_owned();
        stator_control_plane::check_slug("Its name", &slug)?;
        let (mut manifest, mut credential) =
            (json!({ "clientName": stator_compiler::client_name_for(&slug), "vendorName": name }), None);
        let routes = |tools: &[String]| tools.iter().map(|tool| format!("TOOL /{tool}")).collect::<Value>();
        manifest["policy"]["block"] = routes(&self.disabled_tools.unwrap_or_default());
        if let Some(tools) = self.enabled_tools.filter(|tools| !tools.is_empty()) {
            (manifest["policy"]["exposure"], manifest["policy"]["allow"]) =
                ("allowlist".into(), routes(&tools));
        }
        match (self.command.filter(|command| !command.is_empty()), self.url) {
            (Some(program), _) if self.isolation["enabled"] == true && program != "docker" => {
                bail!(
                    "it asks for a container, which Stator does not start; make `docker run -i …` its command"
                )
            }
            (Some(program), _) => {
                let env = self.env.unwrap_or_default();
                for (name, value) in &env {
                    variables.insert(format!("{slug}.{name}"), expand(value)?.into());
                }
                let args = self.args.iter().flatten().map(|arg| expand(arg)).collect::<Result<Vec<_>>>()?;
                let folder = self.working_dir.filter(|folder| !folder.is_empty());
                manifest["command"] = json!({ "program": program, "args": args, "env": env.keys().collect::<Vec<_>>(), "workingDir": folder });
            }
            (_, Some(_)) if self.protocol.as_deref() == Some("sse") => {
                bail!("it uses the old HTTP+SSE transport; give its Streamable HTTP address")
            }
            (_, Some(url)) => manifest["baseUrl"] = expand(&url)?.into(),
            _ => bail!("it has neither `command` nor `url`"),
        }
        // The header that holds a credential stays out of the bundle, and is masked in answers.
        for (name, value) in self.headers.unwrap_or_default() {
            let (lower, value) = (name.to_lowercase(), expand(&value)?);
            if credential.is_some()
                || !["auth", "key", "token", "secret", "cookie"].iter().any(|word| lower.contains(word))
            {
                manifest["headers"][name] = value.into();
                continue;
            }
            let bearer = value.strip_prefix("Bearer ").filter(|_| lower == "authorization");
            manifest["auth"] = if bearer.is_some() {
                json!({ "type": "bearer" })
            } else {
                json!({ "type": "apiKey", "name": name })
            };
            (manifest["auth"]["secret"], credential) =
                ("MCP_CREDENTIAL".into(), Some(bearer.unwrap_or(&value).into()));
        }
        Ok(Server { slug, manifest, credential })
    }
}

impl Config {
    /// A server that cannot be used as written is left out with a warning, so that the others work.
    pub(crate) fn read(document: Value) -> Result<Self> {
        let file: File = serde_path_to_error::deserialize(document)?;
        let timeout_ms = file.code_execution_timeout_ms.filter(|ms| *ms > 0).unwrap_or(DEFAULT_TIMEOUT_MS);
        ensure!(timeout_ms <= 600_000, "code_execution_timeout_ms must be from 1 to 600000");
        ensure!(
            file.code_execution_pool_size.is_none_or(|size| (1..=100).contains(&size)),
            "code_execution_pool_size must be from 1 to 100"
        );
        let entries: Vec<_> = match file.servers {
            Value::Null => Vec::new(),
            Value::Array(list) => list.into_iter().map(|entry| (None, entry)).collect(),
            Value::Object(map) => map.into_iter().map(|(name, entry)| (Some(name), entry)).collect(),
            _ => bail!("mcpServers must be a list or a map"),
        };
        let (mut servers, mut variables) = (Vec::<Server>::new(), HashMap::new());
        for (name, entry) in entries {
            let mut entry: Entry = serde_path_to_error::deserialize(entry)
                .map_err(|error| anyhow!("a server's `{}` has the wrong type", error.path()))?;
            if !entry.isolation["enabled"].is_boolean() {
                entry.isolation = file.docker_isolation.clone();
            }
            let name = name.or(entry.name.take()).ok_or_else(|| anyhow!("a server has no name"))?;
            if entry.enabled == Some(false) || entry.disabled || entry.quarantined {
                continue;
            }
            ensure!(
                servers.iter().all(|other| squash(&other.slug) != squash(&name)),
                "two servers have a name like {name:?}"
            );
            servers.extend(entry.into_server(&name, &mut variables).inspect_err(|why| left_out(&name, why)));
        }
        Ok(Self {
            servers,
            variables,
            enabled: file.enable_code_execution.unwrap_or(true),
            timeout_ms,
            max_calls: file.code_execution_max_tool_calls.filter(|calls| *calls > 0),
            pool_size: file.code_execution_pool_size,
        })
    }

    /// The manifest of the source that composes the servers.
    pub(crate) fn manifest(&self) -> Value {
        json!({ "tools": ["search_sdk", "execute_script", "code_execution"], "limits": { "timeoutMs": self.timeout_ms, "maxCalls": self.max_calls } })
    }
}

pub(crate) fn left_out(name: &str, why: &anyhow::Error) {
    eprintln!("warning: {}", crate::output::printable(&format!("the server {name:?} is left out: {why}")));
}
