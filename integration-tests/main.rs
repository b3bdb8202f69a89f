//! Black-box tests of the `stator` binary, against real services and clients.

#![allow(clippy::expect_used, clippy::panic, clippy::string_slice, clippy::unwrap_used)]

mod approvals;
mod back_ends;
mod cli;
mod clients;
mod diff;
mod faults;
mod images;
mod json;
mod keys;
mod lapses;
mod limits;
mod management;
mod manual;
mod mcp;
mod oauth;
mod operations;
mod paging;
mod policy;
mod releases;
mod replay;
mod rules;
mod runs;
mod scripts;
mod search;
mod specs;
mod stored;
mod support;
mod sweep;
mod uploads;
mod wire;
mod workers;
mod workflows;
mod writes;
