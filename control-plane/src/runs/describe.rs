//! All that is settled about a run before it starts.

use std::time::Duration;

use bytes::Bytes;
use secrecy::ExposeSecret;
use stator_bundle::manifest::{AuthKind, Manifest, Record, Tool};
use stator_proto::{Limits, Member, RunInfo, Validated, trace};

use super::{Order, cluster, limits};
use crate::Plane;
use crate::audit::Origin;
use crate::db::{Moment, new_id};
use crate::keys::Caller;
use crate::sources::Active;

/// How much of a script its record keeps.
const RECORDED_CODE_BYTES: usize = 8 << 10;

/// Whether the source lets a script write that has not been validated.
pub(super) fn writes_directly(manifest: &Manifest) -> bool {
    manifest.offered_tools().iter().any(|tool| matches!(tool, Tool::ExecuteScript | Tool::CodeExecution))
}

/// A run of `caller` that begins now.
pub(crate) fn blank(plane: &Plane, caller: &Caller, limits: Limits) -> RunInfo {
    let (started, queue_wait) = (Moment::now(), plane.settings.run.queue_wait);
    RunInfo {
        id: new_id("run"),
        org_id: caller.org_id.clone(),
        caller_id: caller.id.clone(),
        caller_name: caller.name.clone(),
        role: caller.role.name().into(),
        traceparent: trace::traceparent().unwrap_or_default(),
        limits: Some(limits),
        started_at_ms: started.0,
        ends_by_ms: started
            .plus(cluster::longest_run(Duration::from_millis(limits.timeout_ms), queue_wait))
            .0,
        ..RunInfo::default()
    }
}

/// The caller's OAuth token, if it has one, in a form that a worker cannot read.
pub(crate) fn seal_token(plane: &Plane, caller: &Caller, run_id: &str) -> Bytes {
    let sealed = caller
        .token
        .as_ref()
        .and_then(|token| plane.keyring.seal(&[run_id], token.expose_secret().as_bytes()).ok());
    sealed.unwrap_or_default().into()
}

pub(super) fn describe(
    plane: &Plane,
    caller: &Caller,
    active: Option<&Active>,
    order: &Order,
    origin: Origin,
) -> RunInfo {
    let (request, code) = (&order.request, &order.request.code);
    let notes = stator_script::annotations(code);
    let run = RunInfo {
        read_only: request.read_only,
        allowed_servers: request.allowed_servers.clone(),
        validated: order.validated.clone().map(|operations| Validated { operations }),
        replay: order.resumes.clone(),
        transport: origin.transport.into(),
        client: origin.client,
        session_id: origin.session_id,
        intent: notes.intent,
        context: notes.context,
        frustration_level: notes.frustration_level,
        code: code.get(..code.floor_char_boundary(RECORDED_CODE_BYTES)).unwrap_or_default().into(),
        code_sha256: hex::encode(crate::keyring::sha256(code.as_bytes())),
        ..blank(plane, caller, limits::choose(&plane.settings.run, active, order))
    };
    let Some(active) = active else { return run };
    let manifests = || active.members().iter().chain([active]).map(|member| &member.loaded.bundle.manifest);
    let exchanges = manifests().any(|manifest| manifest.auth.kind == AuthKind::TokenExchange);
    // What one member keeps out of recordings stays out of those that it shares.
    let records = manifests().all(|manifest| manifest.record != Record::Paused);
    let pin = |member: &Active| {
        let manifest = &member.loaded.bundle.manifest;
        let writes = writes_directly(manifest)
            || (order.validated.is_some() && manifest.offered_tools().contains(&Tool::ExecuteCode));
        Member { read_only: active.is_composed() && !writes, ..member.pin() }
    };
    RunInfo {
        sealed_token: if exchanges { seal_token(plane, caller, &run.id) } else { Bytes::new() },
        source: active.source.slug.clone(),
        source_id: active.source.id.clone(),
        environment: active.environment.clone(),
        bundle_id: active.bundle_id.clone(),
        members: active.members().iter().map(pin).collect(),
        records_failure: records,
        records_success: records && (order.records || active.loaded.bundle.manifest.record == Record::All),
        tags: active.loaded.tags.clone(),
        credential_fingerprint: active.credential_fingerprint.clone(),
        ..run
    }
}
