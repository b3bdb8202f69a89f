//! Runs scripts and makes their upstream calls.
//!
//! A worker keeps nothing that it could not fetch again, and has no database or object store
//! credentials. A script only names an operation and gives arguments: the worker checks policy, builds
//! the request, adds the credential, guards the address, and journals a write before it is sent.

mod admission;
mod bundles;
pub mod cluster;
pub mod connector;
pub mod egress;
mod ending;
mod graphql;
mod host;
mod http;
mod ledger;
mod mcp;
mod network;
mod paging;
mod resolved;
mod run;
mod session;
mod sql;
mod values;
mod verdict;
mod worker;

pub use worker::{Settings, Worker, WorkerError};
