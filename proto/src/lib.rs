//! The contract between the control plane and workers: messages, error codes, job tokens, and the two
//! traits by which each sees the other.
//!
//! In a cluster the traits are carried by NATS and gRPC. Under `stator serve` they are plain calls.

mod failure;
mod link;
mod recording;
pub mod token;
pub mod trace;

#[allow(missing_docs, clippy::all)]
mod generated {
    tonic::include_proto!("stator.v1");
}

pub use failure::ErrorCode;
pub use generated::*;
pub use link::{ControlLink, Declined, Executor, HEARTBEAT, Job, LinkError, Subjects};
pub use recording::{MAX_RECORDING_BYTES, RECORDING_VERSION};
