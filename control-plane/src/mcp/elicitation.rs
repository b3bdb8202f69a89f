//! Asks the person at the MCP client about an approval, where the source allows it.

use std::collections::HashMap;
use std::time::Duration;

use parking_lot::Mutex;
use rmcp::model::{CallToolRequestParams, InputRequiredResult, RequestId, ServerRequest};
use rmcp::service::PeerRequestOptions;
use rmcp::{Peer, RoleServer};
use serde_json::{Value, json};
use tokio::sync::mpsc::UnboundedSender;
use tokio::sync::oneshot;

use super::client::{Channel, Client};
use super::tools::ToolCall;
use super::{Visit, cancellation};
use crate::SecretKey;
use crate::approvals::{self, Approval};
use crate::db::new_id;
use crate::error::{Kind, Result};
use crate::keyring::same;
use crate::sources::Active;

/// After this the run is reported as paused, and the approval stays open.
const PATIENCE: Duration = Duration::from_secs(120);
const QUESTION: &str = "approval";
const WITHDRAWN: &str = "The call no longer waits for this answer.";

/// The questions that wait on this replica. An answer may arrive on any.
#[derive(Default)]
pub(crate) struct Questions(Mutex<HashMap<String, oneshot::Sender<Option<bool>>>>);

impl Questions {
    pub(crate) fn answer(&self, key: &str, approved: Option<bool>) {
        self.0.lock().remove(key).map(|asker| asker.send(approved));
    }

    fn expect(&self, key: String) -> oneshot::Receiver<Option<bool>> {
        let ((asker, answer), mut waiting) = (oneshot::channel(), self.0.lock());
        waiting.retain(|_, asker| !asker.is_closed());
        waiting.insert(key, asker);
        answer
    }
}

pub(super) enum Asked {
    Decided,
    Undecided,
    /// The client asks its user, and calls the tool again.
    Later(InputRequiredResult),
}

/// Nothing if the dialog was dismissed.
pub(super) fn decision(result: &Value) -> Option<bool> {
    match result["action"].as_str()? {
        "accept" => result["content"]["approve"].as_bool(),
        "decline" => Some(false),
        _ => None,
    }
}

fn question(approval: &Approval) -> Value {
    let calls = approval.request.0.calls.iter().map(|call| {
        format!("\n\n{}\n{}", call.description, call.arguments.as_ref().map_or("", |json| json.get()))
    });
    let schema = json!({ "type": "object", "properties": { "approve": { "type": "boolean", "title": "Send it" } }, "required": ["approve"] });
    json!({ "method": "elicitation/create", "params": { "message": format!("A script wants to send this:{}", calls.collect::<String>()), "requestedSchema": schema } })
}

/// Proves that this caller was asked about the approval `id`, in answer to this very call.
fn state(key: &SecretKey, call: &ToolCall<'_>, active: &Active, id: &str) -> String {
    let mut request = json!([
        call.visit.caller.id,
        active.source.slug,
        active.environment,
        call.tool.name(),
        call.arguments
    ]);
    request.sort_all_objects();
    let signature = key.derive("elicitation", &[id.as_bytes(), request.to_string().as_bytes()]);
    format!("{id}.{}", hex::encode(signature))
}

/// Nothing if the call is cancelled or the person takes too long.
async fn wait<F: Future>(client: &Client, answer: F) -> Option<F::Output> {
    tokio::select! {
        // A cancellation beats an answer that is there at the same time.
        biased;
        () = client.cancelled.cancelled() => None,
        answer = tokio::time::timeout(PATIENCE, answer) => answer.ok(),
    }
}

async fn ask_on_stdio(client: &Client, peer: &Peer<RoleServer>, question: Value) -> Option<bool> {
    let request = ServerRequest::ElicitRequest(super::message(question).ok()?);
    let mut asked = peer.send_cancellable_request(request, PeerRequestOptions::default()).await.ok()?;
    let Some(answer) = wait(client, &mut asked.rx).await else {
        let _ = asked.cancel(Some(WITHDRAWN.into())).await;
        return None;
    };
    decision(&json!(answer.ok()?.ok()?))
}

async fn ask_on_stream(
    call: &ToolCall<'_>,
    outbox: &UnboundedSender<Value>,
    mut question: Value,
) -> Option<bool> {
    let Visit { plane, caller, origin } = call.visit;
    let id = new_id("ask");
    let answer = plane.questions.expect(cancellation::key(
        caller,
        origin.session_id.as_ref()?,
        &RequestId::String(id.as_str().into()),
    ));
    (question["jsonrpc"], question["id"]) = ("2.0".into(), id.as_str().into());
    outbox.send(question).ok()?;
    let Some(answer) = wait(call.client, answer).await else {
        let params = json!({ "requestId": id, "reason": WITHDRAWN });
        let _ =
            outbox.send(json!({ "jsonrpc": "2.0", "method": "notifications/cancelled", "params": params }));
        return None;
    };
    answer.ok()?
}

pub(super) async fn ask(call: &ToolCall<'_>, active: &Active, id: &str) -> Asked {
    let (Visit { plane, caller, .. }, &Client { retries, takes_forms, .. }) = (call.visit, call.client);
    let allows = |slug: &str| {
        active
            .members()
            .iter()
            .any(|member| member.source.slug == slug && member.loaded.bundle.manifest.policy.elicit)
    };
    if !takes_forms || (!retries && matches!(call.client.channel, Channel::None)) {
        return Asked::Undecided;
    }
    let is_open = |approval: &Approval| {
        approval.is_open_for(caller, active)
            && approval.request.0.calls.iter().all(|call| allows(&call.source))
    };
    let Some(approval) = approvals::find(plane, caller, id).await.ok().filter(is_open) else {
        return Asked::Undecided;
    };
    if retries {
        let requests = super::message(json!({ QUESTION: question(&approval) })).ok();
        return Asked::Later(InputRequiredResult::new(
            requests,
            Some(state(&plane.keyring.current, call, active, id)),
        ));
    }
    let answer = match &call.client.channel {
        _ if call.client.cancelled.is_cancelled() => None,
        Channel::Stdio(peer) => ask_on_stdio(call.client, peer, question(&approval)).await,
        Channel::Stream(outbox) => ask_on_stream(call, outbox, question(&approval)).await,
        Channel::None => None,
    };
    let Some(approved) = answer else { return Asked::Undecided };
    approvals::decide(plane, caller, &approval, approved, None, "elicitation")
        .await
        .map_or(Asked::Undecided, |()| Asked::Decided)
}

/// Whether a repeated call says what became of the question, if only that it was dismissed.
pub(super) fn is_answered(request: &CallToolRequestParams) -> bool {
    request.input_responses.as_ref().is_some_and(|answers| answers.get(QUESTION).is_some())
}

/// Records the answer that a repeated call carries, and gives the approval's id.
pub(super) async fn conclude(
    call: &ToolCall<'_>,
    active: &Active,
    request: &CallToolRequestParams,
) -> Result<String> {
    let (Visit { plane, caller, .. }, given) =
        (call.visit, request.request_state.as_deref().unwrap_or_default());
    let id = given.split('.').next().unwrap_or_default();
    if !plane.keyring.all().any(|key| same(state(key, call, active, id).as_bytes(), given.as_bytes())) {
        return Err(Kind::InvalidRequest
            .with("`requestState` is not one that this caller was given for this tool and these arguments. Nothing was sent."));
    }
    let approval = approvals::find(plane, caller, id).await?;
    let answer = request.input_responses.as_ref().and_then(|answers| decision(answers.get(QUESTION)?));
    if let Some(approved) = answer.filter(|_| approval.is_pending()) {
        approvals::decide(plane, caller, &approval, approved, None, "elicitation").await?;
    }
    Ok(id.into())
}
