//! The tools of one source, for one caller.

use std::borrow::Cow;
use std::sync::Arc;
use std::time::Duration;

use rmcp::model::{
    CacheScope, CallToolRequestParams, CallToolResponse, CallToolResult, ContentBlock, DiscoverResult,
    Implementation, JsonObject, ListToolsResult, MetaObject, PaginatedRequestParams,
    ProgressNotificationParam, ProtocolVersion, ServerCapabilities, ServerConfig,
};
use rmcp::service::RequestContext;
use rmcp::{ErrorData, RoleServer, ServerHandler};
use serde_json::{Value, json};
use stator_bundle::manifest::Tool;
use stator_bundle::search::SearchError;
use stator_bundle::text::{clip, one_line};
use stator_proto::ErrorCode;

use super::cancellation;
use super::introduction::Introduction;
use crate::Plane;
use crate::audit::Origin;
use crate::error::{Kind, Result};
use crate::keys::Caller;
use crate::runs::{self, RunRequest};
use crate::search::{self, Search};
use crate::sources::{self, Active};

const REVISIONS: &[ProtocolVersion] = &[
    ProtocolVersion::V_2025_03_26,
    ProtocolVersion::V_2025_06_18,
    ProtocolVersion::V_2025_11_25,
    ProtocolVersion::V_2026_07_28,
];
/// How long a client may keep the instructions and the list of tools.
const CACHE_MS: u64 = 30_000;
const PROGRESS_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub(super) struct Handler {
    pub plane: Arc<Plane>,
    pub caller: Arc<Caller>,
    pub active: Arc<Active>,
    pub origin: Origin,
    /// Whether the client can be sent anything before the result.
    pub streams: bool,
}

pub(super) fn client_name(name: &str, version: &str) -> String {
    format!("{}/{}", one_line(name, 60), one_line(version, 20))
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

/// Takes the text argument `name`, and refuses any but it and `other`.
fn text_argument(arguments: &mut JsonObject, name: &str, other: &str) -> Result<String> {
    let refuse = |why: String| {
        Kind::InvalidRequest
            .with(format!("{why} This tool takes `{name}` (a string), and optionally `{other}`."))
    };
    if let Some(unknown) = arguments.keys().find(|key| *key != name && *key != other) {
        return Err(refuse(format!("`{}` is not an argument.", clip(unknown, 60))));
    }
    match arguments.swap_remove(name) {
        Some(Value::String(text)) => Ok(text),
        Some(_) => Err(refuse(format!("`{name}` is not a string."))),
        None => Err(refuse(format!("`{name}` is missing."))),
    }
}

impl Handler {
    fn introduction(&self) -> &Introduction {
        self.active.loaded.introductions.get(&self.active.loaded.bundle, self.caller.role)
    }

    fn origin(&self, context: &RequestContext<RoleServer>) -> Origin {
        let named = || {
            context
                .client_info()
                .filter(|client| client.name != "rmcp")
                .map(|client| client_name(&client.name, &client.version))
        };
        Origin { client: self.origin.client.clone().or_else(named), ..self.origin.clone() }
    }

    /// On stdio one handler outlives many releases.
    async fn current(&self) -> Result<Arc<Active>> {
        if self.origin.transport != "stdio" {
            return Ok(self.active.clone());
        }
        sources::active(&self.plane, &self.caller, &self.active.source.slug, &self.active.environment).await
    }

    async fn search(
        &self,
        mut arguments: JsonObject,
        context: &RequestContext<RoleServer>,
    ) -> Result<CallToolResult> {
        let query = text_argument(&mut arguments, "query", "limit")?;
        // Some clients send every number as text, or as a float.
        let limit = arguments.get("limit").filter(|limit| !limit.is_null()).map(|limit| {
            let number = limit
                .as_f64()
                .or_else(|| limit.as_str()?.parse().ok())
                .filter(|number| number.fract() == 0.0);
            number
                .map(|number| number as usize)
                .ok_or_else(|| Kind::InvalidRequest.with(SearchError::Limit.to_string()))
        });
        let wanted = Search { query, limit: limit.transpose()? };
        let answer =
            search::search(&self.plane, &self.caller, self.current().await?, wanted, self.origin(context))
                .await?;
        Ok(result([answer.text], false, Some(("operations", json!(answer.operations)))))
    }

    async fn execute(
        &self,
        mut arguments: JsonObject,
        read_only: bool,
        context: &RequestContext<RoleServer>,
    ) -> Result<CallToolResult> {
        let code = text_argument(&mut arguments, "code", "input")?;
        let input = arguments.get("input").and_then(|input| serde_json::value::to_raw_value(input).ok());
        let request = RunRequest { code, input, read_only, ..RunRequest::default() };
        let cancel = context.ct.child_token();
        let key = self
            .origin
            .session_id
            .as_ref()
            .map(|session| cancellation::key(&self.caller, session, &context.id));
        let _registration = key.map(|key| self.plane.cancellable.register(key, cancel.clone()));
        let running = runs::execute(
            &self.plane,
            &self.caller,
            Some(self.current().await?),
            request,
            self.origin(context),
            cancel,
        );
        let finished = tokio::select! {
            biased;
            finished = running => finished,
            never = self.report_progress(context) => match never {},
        };
        let (id, failed) = (finished.run.id.as_str().into(), finished.outcome.failure.is_some());
        let (first, notes) = runs::blocks(finished);
        Ok(result([first].into_iter().chain(notes), failed, Some(("runId", id))))
    }

    async fn report_progress(&self, context: &RequestContext<RoleServer>) -> std::convert::Infallible {
        let Some(token) = context.meta.get_progress_token().filter(|_| self.streams) else {
            return std::future::pending().await;
        };
        let mut seconds = 0.0;
        loop {
            tokio::time::sleep(PROGRESS_INTERVAL).await;
            seconds += PROGRESS_INTERVAL.as_secs_f64();
            let progress = ProgressNotificationParam::new(token.clone(), seconds)
                .with_message(format!("Running for {seconds} s"));
            let _ = context.peer.notify_progress(progress).await;
        }
    }
}

impl ServerHandler for Handler {
    fn get_info(&self) -> ServerConfig {
        let server = Implementation::new("stator", env!("CARGO_PKG_VERSION"));
        ServerConfig::new(ServerCapabilities::builder().enable_tools().build())
            .with_server_info(server)
            .with_instructions(&self.introduction().instructions)
    }

    fn supported_protocol_versions(&self) -> Cow<'static, [ProtocolVersion]> {
        REVISIONS.into()
    }

    async fn discover(&self, _: RequestContext<RoleServer>) -> Result<DiscoverResult, ErrorData> {
        let mut result = DiscoverResult::from_server_info(REVISIONS.to_vec(), self.get_info());
        (result.ttl_ms, result.cache_scope) = (CACHE_MS, CacheScope::Private);
        Ok(result)
    }

    async fn list_tools(
        &self,
        _: Option<PaginatedRequestParams>,
        _: RequestContext<RoleServer>,
    ) -> Result<ListToolsResult, ErrorData> {
        let tools = ListToolsResult::with_all_items(self.introduction().tools.clone());
        Ok(ListToolsResult { ttl_ms: Some(CACHE_MS), cache_scope: Some(CacheScope::Private), ..tools })
    }

    async fn call_tool(
        &self,
        request: CallToolRequestParams,
        context: RequestContext<RoleServer>,
    ) -> Result<CallToolResponse, ErrorData> {
        let offered = self.active.loaded.bundle.manifest.offered_tools();
        let Some(tool) = offered.iter().find(|tool| tool.name() == request.name) else {
            let names: Vec<_> = offered.iter().map(|tool| tool.name()).collect();
            let message = format!(
                "There is no tool \"{}\". This server has {}.",
                clip(&request.name, 80),
                names.join(", ")
            );
            return Err(ErrorData::invalid_params(message, None));
        };
        let arguments = request.arguments.unwrap_or_default();
        let answered = match tool {
            Tool::SearchSdk => self.search(arguments, &context).await,
            Tool::ExecuteScript => self.execute(arguments, false, &context).await,
            Tool::ExecuteReadonlyScript => self.execute(arguments, true, &context).await,
        };
        // As a result and not a protocol error, so that the model sees it and can correct itself.
        let refusal = |error: crate::Error| {
            let retryable = error.kind != Kind::InvalidRequest;
            let code = if retryable { ErrorCode::AtCapacity } else { ErrorCode::InvalidArguments };
            result(
                [json!({ "code": code.name(), "message": error.disclose(), "retryable": retryable })
                    .to_string()],
                true,
                None,
            )
        };
        Ok(answered.unwrap_or_else(refusal).into())
    }
}
