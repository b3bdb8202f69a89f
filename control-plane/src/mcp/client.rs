//! What one tool call knows of its client, and the way back to it.

use http::HeaderMap;
use rmcp::model::{ProgressNotificationParam, ProgressToken, ProtocolVersion, RequestId, RequestMetaObject};
use rmcp::service::RequestContext;
use rmcp::{Peer, RoleServer};
use serde_json::{Value, json};
use stator_bundle::text::one_line;
use tokio::sync::mpsc::UnboundedSender;
use tokio_util::sync::CancellationToken;

use super::streamable::{self, STATELESS, VERSION, header};

/// Where messages go that come before the result.
pub(super) enum Channel {
    None,
    Stdio(Peer<RoleServer>),
    /// The events of an HTTP response.
    Stream(UnboundedSender<Value>),
}

pub(super) struct Client {
    pub request: RequestId,
    pub cancelled: CancellationToken,
    pub name: Option<String>,
    pub traceparent: Option<String>,
    pub progress: Option<ProgressToken>,
    /// From revision 2026-07-28, a question is a result, which the client answers by calling again.
    pub retries: bool,
    pub takes_forms: bool,
    pub channel: Channel,
}

pub(super) fn name(name: &str, version: &str) -> String {
    format!("{}/{}", one_line(name, 60), one_line(version, 20))
}

/// Whether a client with these capabilities can show a form.
pub(super) fn takes_forms(capabilities: &Value) -> bool {
    capabilities["elicitation"]
        .as_object()
        .is_some_and(|modes| modes.contains_key("form") || !modes.contains_key("url"))
}

impl Client {
    pub(super) fn over_http(request: RequestId, meta: &RequestMetaObject, headers: &HeaderMap) -> Self {
        Self {
            request,
            cancelled: CancellationToken::new(),
            name: meta.client_info().map(|client| name(&client.name, &client.version)),
            traceparent: meta.get_traceparent().map(Into::into),
            progress: meta.get_progress_token(),
            retries: header(headers, VERSION) == Some(STATELESS),
            takes_forms: match meta.client_capabilities() {
                Some(able) => takes_forms(&json!(able)),
                None => streamable::is_askable(headers),
            },
            channel: Channel::None,
        }
    }

    pub(super) fn over_stdio(context: RequestContext<RoleServer>) -> Self {
        Self {
            name: context
                .client_info()
                .filter(|client| client.name != "rmcp")
                .map(|client| name(&client.name, &client.version)),
            traceparent: context.meta.get_traceparent().map(Into::into),
            progress: context.meta.get_progress_token(),
            retries: context
                .protocol_version()
                .is_some_and(|version| version >= ProtocolVersion::V_2026_07_28),
            takes_forms: context.client_capabilities().is_some_and(|able| takes_forms(&json!(able))),
            channel: Channel::Stdio(context.peer),
            request: context.id,
            cancelled: context.ct,
        }
    }

    pub(super) async fn report(&self, progress: ProgressNotificationParam) {
        match &self.channel {
            Channel::None => {}
            Channel::Stdio(peer) => drop(peer.notify_progress(progress).await),
            Channel::Stream(events) => {
                drop(events.send(
                    json!({ "jsonrpc": "2.0", "method": "notifications/progress", "params": progress }),
                ))
            }
        }
    }
}
