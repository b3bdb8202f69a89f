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
use stator_proto::{ErrorCode, Failure, trace};
use tracing::Instrument;

use super::cancellation;
use super::introduction::Introduction;
use super::validation::Proposal;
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
const SCHEMA_CHARS: usize = 24_000;
const MAX_OPERATIONS_IN_FULL: usize = 100;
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

/// Refuses an argument that the tool's schema lacks, and a text argument that is missing or no text.
fn check_arguments(arguments: &JsonObject, schema: &JsonObject) -> Result<()> {
    let Some(known) = schema["properties"].as_object() else { return Ok(()) };
    let is_required = |name: &str| {
        schema["required"].as_array().is_some_and(|names| names.iter().any(|required| required == name))
    };
    let unknown = arguments
        .keys()
        .find(|name| !known.contains_key(*name))
        .map(|name| format!("`{}` is not an argument.", clip(name, 60)));
    let wrong =
        known.iter().find_map(|(name, field)| match arguments.get(name).filter(|given| !given.is_null()) {
            None if is_required(name) => Some(format!("`{name}` is missing.")),
            Some(given) if field["type"] == "string" && !given.is_string() => {
                Some(format!("`{name}` is not a string."))
            }
            _ => None,
        });
    unknown.or(wrong).map_or(Ok(()), |why| {
        let names: Vec<_> = known
            .keys()
            .map(|name| format!("`{name}`{}", if is_required(name) { "" } else { " (optional)" }))
            .collect();
        Err(Kind::InvalidRequest.with(format!("{why} This tool takes {}.", names.join(", "))))
    })
}

fn text<'a>(arguments: &'a JsonObject, name: &str) -> &'a str {
    arguments.get(name).and_then(Value::as_str).unwrap_or_default()
}

fn script(arguments: &JsonObject) -> RunRequest {
    let input = arguments.get("input").and_then(|input| serde_json::value::to_raw_value(input).ok());
    RunRequest { code: text(arguments, "code").into(), input, ..RunRequest::default() }
}

fn refused(failure: &Failure) -> CallToolResult {
    result([runs::explanation(failure)], true, None)
}

impl Handler {
    fn introduction<T>(&self, read: impl FnOnce(&Introduction) -> T) -> T {
        let view = self.active.view(&self.caller);
        read(view.introduction.get_or_init(|| {
            Introduction::new(&self.active.loaded.bundle, &|operation| view.guard.allows(operation))
        }))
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
        query: &str,
        arguments: &JsonObject,
        context: &RequestContext<RoleServer>,
    ) -> Result<CallToolResult> {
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
        let wanted = Search { query: query.into(), limit: limit.transpose()? };
        let answer =
            search::search(&self.plane, &self.caller, self.current().await?, wanted, self.origin(context))
                .await?;
        Ok(result([answer.text], false, Some(("operations", json!(answer.operations)))))
    }

    async fn describe(
        &self,
        arguments: &JsonObject,
        context: &RequestContext<RoleServer>,
    ) -> Result<CallToolResult> {
        if !text(arguments, "name").is_empty() {
            return self.search(text(arguments, "name"), arguments, context).await;
        }
        let active = self.current().await?;
        let (bundle, view) = (&active.loaded.bundle, active.view(&self.caller));
        let visible = |operation: &_| view.guard.allows(operation);
        let whole = (bundle.operations.len() <= MAX_OPERATIONS_IN_FULL)
            .then(|| stator_bundle::typescript::declarations(bundle, &visible));
        let shown = whole
            .filter(|whole| whole.len() <= SCHEMA_CHARS)
            .unwrap_or_else(|| stator_bundle::sdk_index::sdk_index(bundle, &visible, SCHEMA_CHARS));
        Ok(result([shown], false, None))
    }

    /// `validate_code`, or with a token, `execute_code`.
    async fn validated(
        &self,
        tool: Tool,
        arguments: &JsonObject,
        context: &RequestContext<RoleServer>,
    ) -> Result<CallToolResult> {
        let (active, session) = (self.current().await?, self.origin.session_id.as_deref());
        let (code, input) = (text(arguments, "code"), arguments.get("input"));
        let proposal =
            Proposal { plane: &self.plane, caller: &self.caller, active: &active, session, code, input };
        if tool == Tool::ValidateCode {
            return Ok(proposal.validate().await?.map_or_else(
                |failure| refused(&failure),
                |report| result([report.to_string()], false, None),
            ));
        }
        match proposal.redeem(text(arguments, "token")).await? {
            Ok(operations) => {
                self.execute(active, RunRequest { validated: Some(operations), ..script(arguments) }, context)
                    .await
            }
            Err(failure) => Ok(refused(&failure)),
        }
    }

    async fn answer(
        &self,
        tool: Tool,
        arguments: &JsonObject,
        context: &RequestContext<RoleServer>,
    ) -> Result<CallToolResult> {
        self.introduction(|introduction| {
            introduction
                .tools
                .iter()
                .filter(|own| own.name == tool.name())
                .try_for_each(|own| check_arguments(arguments, &own.input_schema))
        })?;
        match tool {
            Tool::SearchSdk => self.search(text(arguments, "query"), arguments, context).await,
            Tool::DescribeSchema => self.describe(arguments, context).await,
            Tool::ValidateCode | Tool::ExecuteCode => {
                Box::pin(self.validated(tool, arguments, context)).await
            }
            Tool::ExecuteScript | Tool::ExecuteReadonlyScript => {
                let request = RunRequest { read_only: !tool.can_write(), ..script(arguments) };
                self.execute(self.current().await?, request, context).await
            }
        }
    }

    async fn execute(
        &self,
        active: Arc<Active>,
        request: RunRequest,
        context: &RequestContext<RoleServer>,
    ) -> Result<CallToolResult> {
        let cancel = context.ct.child_token();
        let key = self
            .origin
            .session_id
            .as_ref()
            .map(|session| cancellation::key(&self.caller, session, &context.id));
        let _registration = key.map(|key| self.plane.cancellable.register(key, cancel.clone()));
        let running =
            runs::execute(&self.plane, &self.caller, Some(active), request, self.origin(context), cancel);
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
            .with_instructions(self.introduction(|introduction| introduction.instructions.clone()))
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
        let tools =
            ListToolsResult::with_all_items(self.introduction(|introduction| introduction.tools.clone()));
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
        let span = tracing::info_span!(target: trace::TARGET, "tools/call", otel.kind = "server", gen_ai.tool.name = tool.name());
        trace::continue_from(&span, context.meta.get_traceparent().or(self.origin.traceparent.as_deref()));
        let answered = self.answer(*tool, &arguments, &context).instrument(span).await;
        // As a result and not a protocol error, so that the model sees it and can correct itself.
        let refusal = |error: crate::Error| {
            let code = if error.kind == Kind::InvalidRequest {
                ErrorCode::InvalidArguments
            } else {
                ErrorCode::AtCapacity
            };
            refused(&code.with(error.disclose()))
        };
        Ok(answered.unwrap_or_else(refusal).into())
    }
}
