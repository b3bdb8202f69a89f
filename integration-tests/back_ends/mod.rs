//! Sources that are not HTTP APIs, and several sources in one script.

mod composed;
mod graphql;
pub(crate) mod mcp_servers;
mod mcpproxy;
mod sql;
mod sql_generated;
mod sql_rules;
