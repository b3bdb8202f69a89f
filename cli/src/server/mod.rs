//! The commands that run the platform, or touch its database.

pub(crate) mod control_plane;
pub(crate) mod database;
pub(crate) mod embedded;
mod handover;
mod links;
pub(crate) mod process;
pub(crate) mod serve;
pub(crate) mod telemetry;
pub(crate) mod worker;
