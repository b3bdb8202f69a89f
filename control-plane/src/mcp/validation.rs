//! Validate, then execute: an explanation of a script, and a token that covers just that.

use std::sync::Arc;

use base64::prelude::{BASE64_URL_SAFE_NO_PAD as BASE64, Engine};
use rmcp::model::JsonObject;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use stator_bundle::manifest::Risk;
use stator_bundle::text::{one_line, quote};
use stator_bundle::{Category, Operation};
use stator_policy::{Language, Unfit};
use stator_proto::{CallRecord, ErrorCode, Failure, Outcome};
use stator_script::Client;

use super::Visit;
use crate::db::{Moment, Stored, sql};
use crate::error::Result;
use crate::keyring::same;
use crate::keys::Caller;
use crate::runs::{self, Order, RunRequest};
use crate::sources::Active;
use crate::view::with_clients;
use crate::{Plane, SecretKey, reading};

/// How a document or a statement begins, and no script does.
const OPENINGS: [&str; 10] =
    ["query", "mutation", "fragment", "select", "with", "insert", "update", "delete", "merge", "create"];

/// All that a token is bound to, beside its own claims.
pub(super) struct Proposal<'a> {
    plane: &'a Plane,
    caller: &'a Caller,
    active: &'a Arc<Active>,
    session: Option<&'a str>,
    code: &'a str,
    input: Option<&'a Value>,
}

#[derive(Deserialize, Serialize)]
struct Claims {
    /// Makes each token another, so that validating again allows running again.
    nonce: u64,
    expires: i64,
    risk: Risk,
    /// Each as `<slug>/<method>`.
    operations: Vec<String>,
    /// The member whose language the code is in, if it is no script.
    language: Option<usize>,
}

/// A token that works once, and has been taken for a run.
pub(super) struct Spent(String);

impl Spent {
    /// Where the agent is told to try again, the token must work again.
    pub(super) async fn give_back_if_unused(self, plane: &Plane, outcome: &mut Outcome) {
        if outcome.calls.iter().any(CallRecord::may_have_written) || runs::is_unaccounted(outcome) {
            return;
        }
        let invites_retry =
            |failure: &&mut Failure| failure.retryable || failure.is(ErrorCode::ExecuteDisabled);
        let Some(failure) = outcome.failure.as_mut().filter(invites_retry) else { return };
        let release = sql!("DELETE FROM spent WHERE id = $1", &self.0);
        if release.run(plane.pool()).await.is_err() {
            failure.message += " The token is spent: call validate_code again.";
        }
    }
}

/// For each member: the names of the operations. And as in [`Claims`].
type Reading = (Vec<Vec<String>>, Option<usize>);

fn explain(active: &Active, operations: &[(&Active, &Operation)], is_script: bool) -> String {
    let sentences = [
        (Category::Read, "reads"),
        (Category::Write, "creates or changes"),
        (Category::Delete, "deletes"),
        (Category::Admin, "administers"),
    ];
    let lines = sentences.into_iter().flat_map(|(category, verb)| {
        operations.iter().filter(move |(_, operation)| operation.category == category).map(
            move |(member, operation)| {
                let about = one_line(
                    if operation.summary.is_empty() { &operation.description } else { &operation.summary },
                    100,
                );
                let about =
                    if about.is_empty() { about } else { format!(": {}", about.trim_end_matches('.')) };
                let place =
                    if active.is_composed() { format!(" on {}", member.source.slug) } else { String::new() };
                format!("It {verb} with {} ({}){place}{about}.", operation.name, operation.route())
            },
        )
    });
    let end = if operations.is_empty() {
        "It can make no call to"
    } else {
        "It may repeat those calls, and can make no other to"
    };
    let clients: Vec<_> = active
        .members()
        .iter()
        .map(|member| format!("`{}`", member.loaded.bundle.manifest.client()))
        .collect();
    let end = if is_script { format!("{end} {}.", clients.join(" or ")) } else { "It is sent once.".into() };
    lines.chain([end]).collect::<Vec<_>>().join("\n")
}

/// Reads `code` as a document or a statement for one member, and else as a script.
fn read(code: &str, clients: &[Client<'_>]) -> Result<Reading, Failure> {
    let languages =
        clients.iter().enumerate().filter_map(|(at, client)| Some((at, Language::of(client.bundle)?)));
    let (mut fitting, mut mistake) = (Vec::new(), None);
    for (at, language) in languages {
        match language.operations(code) {
            Ok(names) => fitting.push((at, [vec![language.entry.name.clone()], names].concat())),
            Err(Unfit::Denied(why)) => return Err(ErrorCode::PolicyDenied.with(why)),
            Err(Unfit::Invalid(why)) => {
                mistake = Some(mistake.map_or(why.clone(), |other| format!("{other} {why}")))
            }
        }
    }
    match fitting.as_slice() {
        [] => {}
        [(own, names)] => {
            return Ok((
                (0..clients.len()).map(|at| if at == *own { names.clone() } else { Vec::new() }).collect(),
                Some(*own),
            ));
        }
        _ => {
            return Err(ErrorCode::InvalidArguments
                .with("That fits several sources. Write a script that calls one of them."));
        }
    }
    let is_opening = |word: &str| OPENINGS.iter().any(|opening| opening.eq_ignore_ascii_case(word));
    let is_bare = code.trim_start().starts_with('{')
        || code.trim_start().split(|c: char| !c.is_alphanumeric()).next().is_some_and(is_opening);
    reading::check(code, clients).map_err(|failure| {
        mistake
            .filter(|_| is_bare && failure.is(ErrorCode::Syntax))
            .map_or(failure, |why| ErrorCode::InvalidArguments.with(why))
    })?;
    let operations =
        reading::operations(code, &clients.iter().map(|client| client.bundle).collect::<Vec<_>>());
    Ok((
        operations.iter().map(|own| own.iter().map(|operation| operation.name.clone()).collect()).collect(),
        None,
    ))
}

impl<'a> Proposal<'a> {
    pub(super) fn of(visit: &'a Visit, active: &'a Arc<Active>, arguments: &'a JsonObject) -> Self {
        let input = ["input", "variables", "params"]
            .into_iter()
            .find_map(|name| arguments.get(name).filter(|given| !given.is_null()));
        let (session, code) = (visit.origin.session_id.as_deref(), super::arguments::text(arguments, "code"));
        Self { plane: &visit.plane, caller: &visit.caller, active, session, code, input }
    }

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
            active.members().iter().chain([&***active]).map(|member| &member.bundle_id).collect::<Vec<_>>(),
        ]);
        key.derive("validation", &[claims, context.to_string().as_bytes()])
    }

    pub(super) async fn validate(&self) -> Result<Result<Value, Failure>> {
        if self.code.len() > self.plane.settings.run.script_bytes {
            return Ok(Err(ErrorCode::LimitExceeded.with("The script is longer than a run may be.")));
        }
        let (code, active, views) =
            (self.code.to_owned(), self.active.clone(), self.active.views(self.caller));
        let found = reading::in_turn(self.plane, move || {
            with_clients(active.members(), &views, |clients| read(&code, clients))
        })
        .await?;
        Ok(found.and_then(|found| self.report(found)))
    }

    fn report(&self, (names, language): Reading) -> Result<Value, Failure> {
        let mut operations = Vec::new();
        for (member, names) in self.active.members().iter().zip(&names) {
            for operation in names.iter().filter_map(|name| member.loaded.bundle.operation(name)) {
                member
                    .view(self.caller)
                    .guard
                    .check(operation)
                    .map_err(|denial| reading::denied(operation, &denial))?;
                operations.push((member, operation));
            }
        }
        let risk =
            operations.iter().map(|(_, operation)| Risk::from(operation.category)).max().unwrap_or(Risk::Low);
        let threshold = |one: &Active| one.loaded.bundle.manifest.policy.auto_approve.unwrap_or(Risk::Low);
        let is_routine = risk <= threshold(self.active)
            && operations
                .iter()
                .all(|(member, operation)| Risk::from(operation.category) <= threshold(member));
        let expires = Moment::now().plus(self.plane.settings.validation_lifetime);
        let listed: Vec<_> =
            operations.iter().map(|(_, one)| json!({ "name": one.name, "category": one.category })).collect();
        let allowed = operations
            .iter()
            .map(|(member, operation)| format!("{}/{}", member.source.slug, operation.name))
            .collect();
        let claims =
            Stored(Claims { nonce: rand::random(), expires: expires.0, risk, operations: allowed, language })
                .text();
        let token = [
            BASE64.encode(&claims),
            BASE64.encode(self.signature(&self.plane.keyring.current, claims.as_bytes())),
        ]
        .join(".");
        Ok(json!({
            "valid": true,
            "explanation": explain(self.active, &operations, language.is_none()),
            "risk": risk,
            "autoApproved": is_routine,
            "operations": listed,
            "token": token,
            "expiresAt": expires,
        }))
    }

    /// The script that runs the code.
    fn script(&self, language: Option<usize>) -> String {
        let bundle =
            language.and_then(|at| self.active.members().get(at)).map(|member| &*member.loaded.bundle);
        let Some((bundle, Language { entry, text, values, .. })) =
            bundle.and_then(|bundle| Some((bundle, Language::of(bundle)?)))
        else {
            return self.code.into();
        };
        let values = self.input.map(|_| format!(", {values}: input")).unwrap_or_default();
        format!(
            "return {}.{}({{ {text}: {}{values} }});",
            bundle.manifest.client(),
            entry.name,
            quote(self.code)
        )
    }

    /// The run that `token` allows. One for a script that writes is spent by this.
    pub(super) async fn redeem(&self, token: &str) -> Result<Result<(Order, Option<Spent>), Failure>> {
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
        let id = hex::encode(signature);
        let writes = claims.risk > Risk::Low;
        let spend = sql!(
            "INSERT INTO spent (id, expires_at) VALUES ($1, $2) ON CONFLICT (id) DO NOTHING",
            &id,
            forget_at
        );
        if writes && spend.run(self.plane.pool()).await? == 0 {
            return refuse("has been used, and the script writes");
        }
        let input = self.input.and_then(|input| serde_json::value::to_raw_value(input).ok());
        let request = RunRequest { code: self.script(claims.language), input, ..RunRequest::default() };
        let order = Order { validated: Some(claims.operations), ..request.into() };
        Ok(Ok((order, writes.then_some(Spent(id)))))
    }
}
