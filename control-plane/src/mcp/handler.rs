//! The MCP server of one source, for one caller.

use std::borrow::Cow;
use std::sync::Arc;

use http::request::Parts;
use rmcp::model::{
    CacheScope, CallToolRequestParams, CallToolResponse, CallToolResult, DiscoverResult, Implementation,
    ListToolsResult, PaginatedRequestParams, ProtocolVersion, ServerCapabilities, ServerConfig,
};
use rmcp::service::RequestContext;
use rmcp::{ErrorData, RoleServer, ServerHandler};
use stator_bundle::manifest::Tool;
use stator_bundle::text::clip;
use stator_proto::{ErrorCode, trace};
use tracing::Instrument;

use super::client::Client;
use super::direct::{Call, Handover};
use super::introduction::Introduction;
use super::tools::{ToolCall, refused};
use super::{CACHE_MS, REVISIONS, Visit, name_server};
use crate::error::{Error, Kind};
use crate::sources::Active;
use crate::view::with_clients;

const NAME: &str = "stator";

#[derive(Clone)]
pub(super) struct Handler {
    pub visit: Visit,
    pub active: Arc<Active>,
}

pub(super) fn discovery(info: ServerConfig) -> DiscoverResult {
    let mut result = DiscoverResult::from_server_info(REVISIONS.to_vec(), info);
    (result.ttl_ms, result.cache_scope) = (CACHE_MS, CacheScope::Private);
    result
}

pub(super) fn listing(server: &str, tools: Vec<rmcp::model::Tool>) -> ListToolsResult {
    let mut listing = ListToolsResult {
        ttl_ms: Some(CACHE_MS),
        cache_scope: Some(CacheScope::Private),
        ..ListToolsResult::with_all_items(tools)
    };
    name_server(&mut listing.meta, server);
    listing
}

impl Handler {
    pub(super) async fn call(
        &self,
        tool: Tool,
        mut request: CallToolRequestParams,
        client: &Client,
    ) -> CallToolResponse {
        let span = tracing::info_span!(target: trace::TARGET, "tools/call", otel.kind = "server", gen_ai.tool.name = tool.name());
        trace::continue_from(
            &span,
            client.traceparent.as_deref().or(self.visit.origin.traceparent.as_deref()),
        );
        let arguments = request.arguments.take().unwrap_or_default();
        let call = ToolCall { visit: &self.visit, client, tool, arguments: &arguments };
        // As a result and not a protocol error, so that the model sees it and can correct itself.
        let refusal = |error: Error| {
            let code = match error.kind {
                Kind::InvalidRequest | Kind::NotFound => ErrorCode::InvalidArguments,
                Kind::Forbidden | Kind::Conflict => ErrorCode::PolicyDenied,
                Kind::Internal => ErrorCode::Internal,
                _ => ErrorCode::AtCapacity,
            };
            refused(tool, &code.with(error.disclose())).into()
        };
        let mut response = call.attend(&self.active, &request).instrument(span).await.unwrap_or_else(refusal);
        match &mut response {
            CallToolResponse::Complete(result) if client.retries => name_server(&mut result.meta, NAME),
            CallToolResponse::InputRequired(question) => name_server(&mut question.meta, NAME),
            _ => {}
        }
        response
    }

    fn introduction<T>(&self, read: impl FnOnce(&Introduction) -> T) -> T {
        let (active, views) = (&self.active, self.active.views(&self.visit.caller));
        let timeout_ms = crate::runs::usual_timeout_ms(&self.visit.plane, active);
        let write = || {
            with_clients(active.members(), &views, |clients| {
                Introduction::new(&active.loaded.bundle, active.tools().collect(), clients, timeout_ms)
            })
        };
        // That of a composed source changes with any of its members, and environments can differ in their limit.
        let view = views.first().filter(|_| !active.is_composed());
        match view
            .map(|view| view.introduction.get_or_init(write))
            .filter(|kept| kept.timeout_ms == timeout_ms)
        {
            Some(kept) => read(kept),
            None => read(&write()),
        }
    }
}

impl ServerHandler for Handler {
    fn get_info(&self) -> ServerConfig {
        ServerConfig::new(ServerCapabilities::builder().enable_tools().build())
            .with_server_info(Implementation::new(NAME, env!("CARGO_PKG_VERSION")))
            .with_instructions(self.introduction(|introduction| introduction.instructions.clone()))
    }

    fn supported_protocol_versions(&self) -> Cow<'static, [ProtocolVersion]> {
        REVISIONS.into()
    }

    async fn discover(&self, _: RequestContext<RoleServer>) -> Result<DiscoverResult, ErrorData> {
        Ok(discovery(self.get_info()))
    }

    async fn list_tools(
        &self,
        _: Option<PaginatedRequestParams>,
        _: RequestContext<RoleServer>,
    ) -> Result<ListToolsResult, ErrorData> {
        Ok(listing(NAME, self.introduction(|introduction| introduction.tools.clone())))
    }

    async fn call_tool(
        &self,
        request: CallToolRequestParams,
        context: RequestContext<RoleServer>,
    ) -> Result<CallToolResponse, ErrorData> {
        let Some(tool) = self.active.tools().find(|tool| tool.name() == request.name) else {
            let names: Vec<_> = self.active.tools().map(Tool::name).collect();
            let message = format!(
                "There is no tool \"{}\". This server has {}.",
                clip(&request.name, 80),
                names.join(", ")
            );
            return Err(ErrorData::invalid_params(message, None));
        };
        let Some(parts) = context.extensions.get::<Parts>() else {
            return Ok(self.call(tool, request, &Client::over_stdio(context)).await);
        };
        let mut client = Client::over_http(context.id.clone(), &context.meta, &parts.headers);
        if let Some(handover) = parts.extensions.get::<Handover>() {
            handover.put(Call { tool, request, client });
            // Whoever takes the call drops this answer.
            return Ok(CallToolResult::success(Vec::new()).into());
        }
        client.cancelled = context.ct.child_token();
        Ok(self.call(tool, request, &client).await)
    }
}
