//! Validate, then execute: an explanation of a script, and a token that covers just that.

use std::sync::Arc;

use base64::prelude::{BASE64_URL_SAFE_NO_PAD as BASE64, Engine};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use stator_bundle::manifest::Risk;
use stator_bundle::text::one_line;
use stator_bundle::{Bundle, Category, Operation};
use stator_proto::{ErrorCode, Failure};
use stator_script::{Client, Fault};

use crate::db::{Moment, Stored, sql};
use crate::error::Result;
use crate::keyring::same;
use crate::keys::Caller;
use crate::sources::Active;
use crate::{Plane, SecretKey};

/// All that a token is bound to, beside its own claims.
pub(super) struct Proposal<'a> {
    pub plane: &'a Plane,
    pub caller: &'a Caller,
    pub active: &'a Arc<Active>,
    pub session: Option<&'a str>,
    pub code: &'a str,
    pub input: Option<&'a Value>,
}

#[derive(Deserialize, Serialize)]
struct Claims {
    /// Makes each token another, so that validating again allows running again.
    nonce: u64,
    expires: i64,
    risk: Risk,
    operations: Vec<String>,
}

fn explain(bundle: &Bundle, operations: &[&Operation]) -> String {
    let sentences = [
        (Category::Read, "reads"),
        (Category::Write, "creates or changes"),
        (Category::Delete, "deletes"),
        (Category::Admin, "administers"),
    ];
    let lines = sentences.into_iter().flat_map(|(category, verb)| {
        operations.iter().filter(move |operation| operation.category == category).map(move |operation| {
            let summary = Some(one_line(&operation.summary, 100)).filter(|summary| !summary.is_empty());
            format!(
                "It {verb} with {} ({}){}.",
                operation.name,
                operation.route(),
                summary.map(|text| format!(": {}", text.trim_end_matches('.'))).unwrap_or_default()
            )
        })
    });
    let end = if operations.is_empty() {
        "It can make no call to"
    } else {
        "It may repeat those calls, and can make no other to"
    };
    lines.chain([format!("{end} `{}`.", bundle.manifest.client())]).collect::<Vec<_>>().join("\n")
}

impl Proposal<'_> {
    fn signature(&self, key: &SecretKey, claims: &[u8]) -> [u8; 32] {
        let Self { caller, active, .. } = self;
        let mut input = self.input.cloned().unwrap_or_else(|| json!({}));
        input.sort_all_objects();
        // JavaScript itself reads both kinds of line end alike.
        let code = self.code.trim().replace("\r\n", "\n");
        let context = json!([
            code,
            input,
            caller.org_id,
            caller.id,
            caller.role,
            caller.sources,
            self.session,
            active.bundle_id
        ]);
        key.derive("validation", &[claims, context.to_string().as_bytes()])
    }

    /// The operations that the script names, or why it could not run.
    async fn operations(&self) -> Result<Result<Vec<String>, Failure>> {
        let (code, bundle, view) =
            (self.code.to_owned(), self.active.loaded.bundle.clone(), self.active.view(self.caller));
        if code.len() > self.plane.settings.run.script_bytes {
            return Ok(Err(ErrorCode::LimitExceeded.with("The script is longer than a run may be.")));
        }
        let read = move || {
            let client = Client { bundle: &bundle, visible: &|operation| view.guard.allows(operation) };
            let prepared = stator_script::prepare(&code, &[client]).map_err(|rejection| {
                let code = match rejection.fault {
                    Fault::Syntax => ErrorCode::Syntax,
                    Fault::UnknownOperation => ErrorCode::UnknownOperation,
                    Fault::InvalidArguments(_) => ErrorCode::InvalidArguments,
                };
                Failure { line: rejection.line, ..code.with(rejection.message) }
            })?;
            for operation in prepared.operations.iter().filter_map(|name| bundle.operation(name)) {
                view.guard.check(operation).map_err(|denial| {
                    ErrorCode::PolicyDenied.with(format!("{} {denial}.", operation.name))
                })?;
            }
            Ok(prepared.operations)
        };
        let _turn = self.plane.bundles.compiling.acquire().await;
        Ok(tokio::task::spawn_blocking(read).await?)
    }

    pub(super) async fn validate(&self) -> Result<Result<Value, Failure>> {
        let bundle = &self.active.loaded.bundle;
        Ok(self.operations().await?.map(|names| {
            let operations: Vec<_> = names.iter().filter_map(|name| bundle.operation(name)).collect();
            let risk =
                operations.iter().map(|operation| Risk::from(operation.category)).max().unwrap_or(Risk::Low);
            let expires = Moment::now().plus(self.plane.settings.validation_lifetime);
            let listed: Vec<_> =
                operations.iter().map(|one| json!({ "name": one.name, "category": one.category })).collect();
            let claims =
                Stored(Claims { nonce: rand::random(), expires: expires.0, risk, operations: names.clone() })
                    .text();
            let token = [
                BASE64.encode(&claims),
                BASE64.encode(self.signature(&self.plane.keyring.current, claims.as_bytes())),
            ]
            .join(".");
            json!({
                "valid": true,
                "explanation": explain(bundle, &operations),
                "risk": risk,
                "autoApproved": risk <= bundle.manifest.policy.auto_approve.unwrap_or(Risk::Low),
                "operations": listed,
                "token": token,
                "expiresAt": expires,
            })
        }))
    }

    /// The operations that `token` allows. One for a script that writes is spent by this.
    pub(super) async fn redeem(&self, token: &str) -> Result<Result<Vec<String>, Failure>> {
        let refuse = |why: &str| {
            Ok(Err(ErrorCode::PolicyDenied
                .with(format!("The token {why}. Nothing was run; call validate_code again."))))
        };
        let (claims, signature) = token.split_once('.').unwrap_or_default();
        let [claims, signature] = [claims, signature].map(|part| BASE64.decode(part).unwrap_or_default());
        let is_signed = self.plane.keyring.all().any(|key| same(&self.signature(key, &claims), &signature));
        let Some(claims) = serde_json::from_slice::<Claims>(&claims).ok().filter(|_| is_signed) else {
            return refuse("is not for this code, input, caller, session and release");
        };
        if Moment(claims.expires) <= Moment::now() {
            return refuse("has expired");
        }
        // Kept past its expiry, for replicas whose clocks differ.
        let forget_at = Moment(claims.expires).plus(std::time::Duration::from_secs(3600));
        let spend = sql!(
            "INSERT INTO spent (id, expires_at) VALUES ($1, $2) ON CONFLICT (id) DO NOTHING",
            hex::encode(signature),
            forget_at
        );
        if claims.risk > Risk::Low && spend.run(self.plane.pool()).await? == 0 {
            return refuse("has been used, and the script writes");
        }
        Ok(Ok(claims.operations))
    }
}
