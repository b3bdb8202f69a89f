//! Keeps the fields that are blocked now out of a replay, whenever they were recorded.

use bytes::Bytes;
use serde_json::{Value, json};
use stator_bundle::Bundle;
use stator_policy::{Fields, Withheld};
use stator_proto::recorded_call::Body;
use stator_proto::{ErrorCode, Failure, RecordedCall, Recording, RunInfo};

use crate::Plane;
use crate::db::sql;
use crate::error::{Kind, Result};

/// The API's own words may have come from a blocked field.
fn unquote(failure: &mut Failure) {
    failure.message = failure.unquoted_message().into();
    failure.body = None;
}

fn filter(call: &mut RecordedCall, bundle: &Bundle, fields: &Fields<'_>) {
    let Some(mut details) = call
        .details
        .as_deref()
        .and_then(|json| serde_json::from_str::<Value>(json).ok())
        .filter(Value::is_object)
    else {
        return;
    };
    let content = bundle.operation(&call.operation).and_then(|operation| operation.response_content());
    let schema = content.filter(|_| call.failure.is_none()).map(|content| &content.schema);
    let stripped = match &call.body {
        Some(Body::Json(json)) => fields.strip(json, schema),
        Some(Body::Text(bytes) | Body::Binary(bytes)) if fields.mentioned_in(bytes) => Err(Withheld),
        _ => Ok(None),
    };
    if let Some(failure) = call.failure.as_mut().filter(|_| !matches!(stripped, Ok(None))) {
        unquote(failure);
        details["message"] = failure.message.as_str().into();
    }
    match stripped {
        Ok(None) => {}
        Ok(Some(json)) => call.body = Some(Body::Json(json.into())),
        Err(_) if call.failure.is_some() => call.body = None,
        Err(withheld) => {
            let failure =
                ErrorCode::PolicyDenied.with(format!("{} was called, but {withheld}.", call.operation));
            details = json!({ "code": failure.code, "message": failure.message, "retryable": false });
            call.failure = Some(failure);
            call.body = None;
        }
    }
    if let Some(headers) = details.get_mut("headers").and_then(Value::as_object_mut) {
        headers.retain(|name, _| !fields.blocks_anywhere(name));
    }
    call.details = Some(details.to_string());
}

/// `stored` without what the bundles of `run`, or the active ones of their sources, have blocked since.
pub(crate) async fn without_blocked(plane: &Plane, run: &RunInfo, stored: Bytes) -> Result<Bytes> {
    let mut recording =
        Recording::from_bytes(stored).map_err(|failure| Kind::Conflict.with(failure.message))?;
    let recorded = recording.run.clone().unwrap_or_default().members;
    for member in &run.members {
        let active = sql!(
            "SELECT digest FROM bundles WHERE source_id = $1 AND environment = $2 AND status = 'active'",
            &member.source_id,
            &run.environment
        );
        let active: Option<(String,)> = active.first(plane.pool()).await?;
        let then = match recorded.iter().find(|then| then.source_id == member.source_id) {
            Some(then) => plane.bundles.load(&then.digest).await.ok(),
            None => None,
        };
        let was_blocked = |entry: &String| {
            then.as_ref().is_some_and(|then| then.bundle.manifest.policy.blocked_fields.contains(entry))
        };
        for digest in active.map(|(digest,)| digest).iter().chain([&member.digest]) {
            let bundle = &plane.bundles.load(digest).await?.bundle;
            let has_new = !bundle.manifest.policy.blocked_fields.iter().all(was_blocked);
            let Some(fields) = Fields::of(bundle).filter(|_| has_new) else { continue };
            // A call does not say which member it went to, so every member's rules apply to it.
            for call in &mut recording.calls {
                filter(call, bundle, &fields);
            }
            recording.failure.iter_mut().for_each(unquote);
        }
    }
    Ok(recording.to_bytes())
}
