//! The settings that a team uploads beside its spec.

use std::collections::BTreeMap;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use crate::paging::Paging;
use crate::{Category, is_default};

/// A manifest. Every key is optional.
#[derive(Clone, Debug, Default, Deserialize, PartialEq, Serialize)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
pub struct Manifest {
    /// The API's name as agents see it. Default: the spec's title.
    #[serde(skip_serializing_if = "is_default")]
    pub vendor_name: Option<String>,
    /// The global in scripts. Default: `api`.
    #[serde(skip_serializing_if = "is_default")]
    pub client_name: Option<String>,
    /// Where calls go. Default: the spec's server.
    #[serde(skip_serializing_if = "is_default")]
    pub base_url: Option<String>,
    /// Base URLs by environment, which win over `base_url`.
    #[serde(skip_serializing_if = "is_default")]
    pub base_urls: BTreeMap<String, String>,
    /// Other origins that calls and redirects may reach.
    #[serde(skip_serializing_if = "is_default")]
    pub extra_origins: Vec<String>,
    /// The credential that the host adds.
    #[serde(skip_serializing_if = "is_default")]
    pub auth: Auth,
    /// Sent with every call.
    #[serde(skip_serializing_if = "is_default")]
    pub headers: BTreeMap<String, String>,
    /// The stored value that overrides `limits.timeoutMs` in an environment.
    #[serde(skip_serializing_if = "is_default")]
    pub script_timeout_env: Option<String>,
    /// Copied to the record of every run.
    #[serde(skip_serializing_if = "is_default")]
    pub analytics_tags: BTreeMap<String, String>,
    /// Limits of a run, each capped by the operator's ceiling.
    #[serde(skip_serializing_if = "is_default")]
    pub limits: Limits,
    /// The MCP tools on offer. Default: `search_sdk` and `execute_script`.
    #[serde(skip_serializing_if = "is_default")]
    pub tools: Option<Vec<Tool>>,
    /// How methods are named. Default: `full`.
    #[serde(skip_serializing_if = "is_default")]
    pub naming: Option<Naming>,
    /// Rules by method name or `METHOD /path`, with `*` as a wildcard.
    #[serde(skip_serializing_if = "IndexMap::is_empty")]
    pub operations: IndexMap<String, OperationRule>,
    /// Who may call what.
    #[serde(skip_serializing_if = "is_default")]
    pub policy: Policy,
    /// For an MCP server that is a local program. Never accepted in an upload.
    #[serde(skip_serializing_if = "is_default")]
    pub command: Option<Command>,
    /// Which runs are recorded.
    #[serde(skip_serializing_if = "is_default")]
    pub record: Record,
    /// Bounds on GraphQL documents.
    #[serde(skip_serializing_if = "is_default")]
    pub graphql: Graphql,
    /// What SQL statements may do.
    #[serde(skip_serializing_if = "is_default")]
    pub sql: Sql,
}

/// How the methods of an OpenAPI spec are named.
#[derive(Clone, Copy, Debug, Deserialize, Eq, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Naming {
    /// After the tag and the whole operationId.
    Full,
    /// Without the route, namespace or noun that the operationId repeats.
    Short,
}

/// Which runs are recorded. A paused one always is.
#[derive(Clone, Copy, Debug, Default, Deserialize, Eq, Ord, PartialEq, PartialOrd, Serialize)]
#[serde(rename_all = "lowercase")]
#[allow(missing_docs)]
pub enum Record {
    Paused,
    #[default]
    Failed,
    All,
}

/// A program that speaks MCP on stdin and stdout.
#[derive(Clone, Debug, Default, Deserialize, PartialEq, Serialize)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
#[allow(missing_docs)]
pub struct Command {
    pub program: String,
    pub args: Vec<String>,
    /// The names of variables that it gets from Stator's process, beside `PATH`, `HOME` and the like.
    pub env: Vec<String>,
    pub working_dir: Option<String>,
}

/// Bounds on GraphQL documents.
#[derive(Clone, Debug, Deserialize, PartialEq, Serialize)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
#[allow(missing_docs)]
pub struct Graphql {
    pub max_depth: usize,
    pub max_fields: usize,
    pub introspection: bool,
}

impl Default for Graphql {
    fn default() -> Self {
        Self { max_depth: 10, max_fields: 100, introspection: false }
    }
}

/// What SQL statements may do.
#[derive(Clone, Debug, Deserialize, PartialEq, Serialize)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
#[allow(missing_docs)]
pub struct Sql {
    /// The classes of statement that are on, beside reads.
    pub allow: Vec<Category>,
    /// Functions that may be called, beside the built-in ones that only compute.
    pub functions: Vec<String>,
    pub max_rows: usize,
    pub statement_timeout_ms: u32,
}

impl Default for Sql {
    fn default() -> Self {
        Self { allow: Vec::new(), functions: Vec::new(), max_rows: 10_000, statement_timeout_ms: 10_000 }
    }
}

impl Manifest {
    /// The global in scripts.
    pub fn client(&self) -> &str {
        self.client_name.as_deref().unwrap_or("api")
    }

    /// The MCP tools on offer.
    pub fn offered_tools(&self) -> &[Tool] {
        self.tools.as_deref().unwrap_or(&[Tool::SearchSdk, Tool::ExecuteScript])
    }
}

/// An MCP tool that a source can offer.
#[derive(Clone, Copy, Debug, Deserialize, Eq, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
#[allow(missing_docs)]
pub enum Tool {
    SearchSdk,
    ExecuteScript,
    ExecuteReadonlyScript,
    DescribeSchema,
    ValidateCode,
    ExecuteCode,
    CodeExecution,
    /// Offered whenever a call can wait for a person.
    #[serde(skip)]
    ResumeScript,
}

impl Tool {
    /// Whether a script that it runs may write.
    pub fn can_write(self) -> bool {
        matches!(self, Self::ExecuteScript | Self::ExecuteCode | Self::CodeExecution | Self::ResumeScript)
    }

    /// Its name in MCP.
    pub fn name(self) -> &'static str {
        match self {
            Self::SearchSdk => "search_sdk",
            Self::ExecuteScript => "execute_script",
            Self::ExecuteReadonlyScript => "execute_readonly_script",
            Self::DescribeSchema => "describe_schema",
            Self::ValidateCode => "validate_code",
            Self::ExecuteCode => "execute_code",
            Self::CodeExecution => "code_execution",
            Self::ResumeScript => "resume_script",
        }
    }
}

/// The kinds of credential.
#[derive(Clone, Copy, Debug, Default, Deserialize, Eq, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum AuthKind {
    /// Nothing is added.
    #[default]
    None,
    /// `Authorization: Bearer <secret>`.
    Bearer,
    /// HTTP Basic; the secret is `user:password`.
    Basic,
    /// The secret in a header, query parameter or cookie.
    ApiKey,
    /// A token fetched with the client's id and secret, cached and renewed.
    Oauth2ClientCredentials,
    /// The caller's own token, exchanged for one for the API (RFC 8693).
    TokenExchange,
    /// The secret is a database's URL.
    ConnectionString,
}

impl AuthKind {
    /// Whether the secret is an OAuth client's, with which tokens are fetched.
    pub fn is_oauth(self) -> bool {
        matches!(self, Self::Oauth2ClientCredentials | Self::TokenExchange)
    }
}

/// Where an API key goes.
#[derive(Clone, Copy, Debug, Default, Deserialize, Eq, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
#[allow(missing_docs)]
pub enum KeyPlace {
    #[default]
    Header,
    Query,
    Cookie,
}

/// The credential that the host adds to calls.
#[derive(Clone, Debug, Default, Deserialize, PartialEq, Serialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct Auth {
    /// The kind of credential.
    #[serde(rename = "type")]
    pub kind: AuthKind,
    /// The name of the stored value, never the value itself.
    #[serde(default, skip_serializing_if = "is_default")]
    pub secret: Option<String>,
    /// For `apiKey`: where it goes.
    #[serde(default, rename = "in", skip_serializing_if = "is_default")]
    pub place: KeyPlace,
    /// For `apiKey`: the name of the header, parameter or cookie.
    #[serde(default, skip_serializing_if = "is_default")]
    pub name: Option<String>,
    /// For OAuth: the token endpoint. Default: the spec's.
    #[serde(default, skip_serializing_if = "is_default")]
    pub token_url: Option<String>,
    /// For OAuth: the client's id. Without it the secret is `id:secret`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub client_id: Option<String>,
    /// For OAuth: the scopes to ask for.
    #[serde(default, skip_serializing_if = "is_default")]
    pub scopes: Vec<String>,
    /// For OAuth: the audience to ask for.
    #[serde(default, skip_serializing_if = "is_default")]
    pub audience: Option<String>,
}

/// The limits that a manifest can choose.
#[derive(Clone, Debug, Default, Deserialize, PartialEq, Serialize)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
pub struct Limits {
    /// Wall clock of a run, waiting included.
    #[serde(skip_serializing_if = "is_default")]
    pub timeout_ms: Option<u64>,
    /// Memory of a run.
    #[serde(skip_serializing_if = "is_default")]
    pub memory_mb: Option<u64>,
    /// Calls in a run.
    #[serde(skip_serializing_if = "is_default")]
    pub max_calls: Option<u64>,
}

/// What the manifest says of the operations that a pattern matches.
#[derive(Clone, Debug, Default, Deserialize, PartialEq, Serialize)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
pub struct OperationRule {
    /// Replaces the name of the one operation that matches: `method`, or `namespace.method`.
    #[serde(skip_serializing_if = "is_default")]
    pub name: Option<String>,
    /// Replaces the category of the HTTP method.
    #[serde(skip_serializing_if = "is_default")]
    pub category: Option<Category>,
    /// Keeps every caller from the operation.
    #[serde(skip_serializing_if = "is_default")]
    pub hidden: Option<bool>,
    /// Replaces the detected paging.
    #[serde(skip_serializing_if = "is_default")]
    pub paging: Option<Paging>,
}

/// Which operations a source exposes.
#[derive(Clone, Copy, Debug, Default, Deserialize, Eq, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum Exposure {
    /// All of them.
    #[default]
    Full,
    /// Those of category `read`.
    ReadOnly,
    /// Those that `allow` names.
    Allowlist,
    /// Those that `operations` does not hide.
    Custom,
}

/// Who may call what.
#[derive(Clone, Debug, Default, Deserialize, PartialEq, Serialize)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
pub struct Policy {
    /// Which operations are exposed.
    #[serde(skip_serializing_if = "is_default")]
    pub exposure: Exposure,
    /// Patterns of the operations exposed under `allowlist`.
    #[serde(skip_serializing_if = "is_default")]
    pub allow: Vec<String>,
    /// Categories, or patterns of operations, that nobody may call.
    #[serde(skip_serializing_if = "is_default")]
    pub block: Vec<String>,
    /// Fields that no script sees or sends: `name` anywhere, or `Type.name`.
    #[serde(skip_serializing_if = "is_default")]
    pub blocked_fields: Vec<String>,
    /// Categories, or patterns of operations, whose calls wait for a person.
    #[serde(skip_serializing_if = "is_default")]
    pub approve: Vec<String>,
    /// The person at the MCP client may decide too.
    #[serde(skip_serializing_if = "is_default")]
    pub elicit: bool,
    /// Cedar policies that every call must pass.
    #[serde(skip_serializing_if = "is_default")]
    pub cedar: Option<String>,
    /// The highest risk that `validate_code` reports as needing no review. Default: `low`.
    #[serde(skip_serializing_if = "is_default")]
    pub auto_approve: Option<Risk>,
}

/// How much a script can change.
#[derive(Clone, Copy, Debug, Deserialize, Eq, Ord, PartialEq, PartialOrd, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Risk {
    /// Only as a threshold, which no script is under.
    None,
    /// It only reads.
    Low,
    /// It writes.
    Medium,
    /// It deletes, or calls an operation for admins.
    High,
}

impl From<Category> for Risk {
    fn from(category: Category) -> Self {
        match category {
            Category::Read => Self::Low,
            Category::Write => Self::Medium,
            Category::Delete | Category::Admin => Self::High,
        }
    }
}

/// Whether `name` can name a stored secret.
pub fn is_secret_name(name: &str) -> bool {
    (1..=128).contains(&name.len())
        && !name.starts_with('.')
        && name.chars().all(|c| c.is_ascii_alphanumeric() || "_.-".contains(c))
}

/// Whether a header (in lower case) belongs to the connection, so that only the HTTP client may set it.
pub fn is_transport_header(name: &str) -> bool {
    let framing = [
        "host",
        "content-length",
        "transfer-encoding",
        "connection",
        "keep-alive",
        "upgrade",
        "te",
        "trailer",
        "expect",
    ];
    framing.contains(&name) || name == "accept-encoding" || name.starts_with("proxy-")
}
