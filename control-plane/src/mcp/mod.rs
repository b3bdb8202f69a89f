//! MCP for agents, over Streamable HTTP and stdio. No session is kept: each request stands alone.

mod arguments;
mod cancellation;
mod client;
mod direct;
mod elicitation;
mod framing;
mod handler;
mod introduction;
mod management;
mod stdio;
mod step_up;
mod streamable;
mod tools;
mod validation;

use std::sync::Arc;
use std::time::Duration;

use rmcp::ServiceExt;
use rmcp::model::{CallToolResult, ContentBlock, JsonObject, MetaObject, ProtocolVersion};
use serde_json::{Value, json};

pub(crate) use cancellation::Cancellable;
pub(crate) use elicitation::Questions;
pub(crate) use introduction::Introduction;
pub(crate) use streamable::{management, product};

use crate::Plane;
use crate::audit::Origin;
use crate::db::new_id;
use crate::error::{Kind, Result};
use crate::keys::Caller;
use crate::sources::Active;

const REVISIONS: &[ProtocolVersion] = &[
    ProtocolVersion::V_2025_03_26,
    ProtocolVersion::V_2025_06_18,
    ProtocolVersion::V_2025_11_25,
    ProtocolVersion::V_2026_07_28,
];
/// How long a client may keep the instructions and the lists.
const CACHE_MS: u64 = 30_000;
/// The key in a result's `_meta` that names the server, since revision 2026-07-28 has no `initialize`.
const SERVER_INFO: &str = "io.modelcontextprotocol/serverInfo";
/// How long the last answers wait for a client that has closed stdin.
const LAST_WRITES: Duration = Duration::from_secs(5);

/// Who is asking.
#[derive(Clone)]
struct Visit {
    plane: Arc<Plane>,
    caller: Arc<Caller>,
    origin: Origin,
}

fn result(
    blocks: impl IntoIterator<Item = String>,
    failed: bool,
    meta: Option<(&str, Value)>,
) -> CallToolResult {
    let content = blocks.into_iter().map(ContentBlock::text).collect();
    let mut result = if failed { CallToolResult::error(content) } else { CallToolResult::success(content) };
    result.meta = meta.map(|(key, value)| MetaObject(JsonObject::from_iter([(key.to_owned(), value)])));
    result
}

fn server_info(name: &str) -> Value {
    json!({ "name": name, "version": env!("CARGO_PKG_VERSION") })
}

fn name_server(meta: &mut Option<MetaObject>, name: &str) {
    meta.get_or_insert_default().0.insert(SERVER_INFO.into(), server_info(name));
}

/// One of rmcp's messages, from the JSON that the specification gives for it.
fn message<T: serde::de::DeserializeOwned>(json: Value) -> Result<T, rmcp::ErrorData> {
    serde_json::from_value(json).map_err(|error| rmcp::ErrorData::internal_error(error.to_string(), None))
}

pub(crate) async fn serve_stdio(plane: Arc<Plane>, caller: Arc<Caller>, active: Arc<Active>) -> Result<()> {
    let origin = Origin { transport: "stdio", session_id: Some(new_id("ses")), ..Origin::default() };
    let handler = handler::Handler { visit: Visit { plane, caller, origin }, active };
    let (lines, writing) = stdio::Lines::open();
    let served = match handler.serve(lines).await {
        Ok(service) => Ok(service.waiting().await.map(drop)?),
        Err(rmcp::service::ServerInitializeError::ConnectionClosed(_)) => Ok(()),
        Err(error) => {
            Err(Kind::InvalidRequest.with("the client did not start an MCP session").because(error))
        }
    };
    let _ = tokio::time::timeout(LAST_WRITES, writing).await;
    served
}
