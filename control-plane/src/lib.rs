//! The control plane: the HTTP API, the MCP endpoint, storage, and the dispatch of runs to workers.
//!
//! A replica keeps nothing but caches, so any replica can serve any request.

mod approvals;
mod audit;
mod bundles;
mod cache;
mod db;
mod egress;
mod error;
mod grpc;
mod http;
mod impact;
mod keyring;
mod keys;
mod local;
mod mcp;
mod metrics;
mod notices;
mod oauth;
mod orgs;
mod plane;
mod reading;
mod recordings;
mod runs;
mod search;
mod secrets;
mod settings;
mod sources;
mod upkeep;
mod view;
mod workflows;

pub use bundles::{BundleStore, signature};
pub use db::Database;
pub use egress::EgressPolicy;
pub use error::{Error, Kind};
pub use keyring::{BadSecretKey, Keyring, SecretKey};
pub use keys::{ApiKey, BadKey};
pub use oauth::OAuthSettings;
pub use orgs::Org;
use plane::Plane;
pub use plane::{ControlPlane, Parts, Workers};
pub use runs::RunRequest;
pub use settings::{CallerLimits, RunLimits, Settings};
pub use sources::{DEFAULT_ENVIRONMENT, check_slug};
