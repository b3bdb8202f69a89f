//! What a kind of back end implements. Policy, limits, the journal and records are the host's, and
//! apply to every connector alike.

use std::sync::Arc;

pub use async_trait::async_trait;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use serde_json::Value;
use stator_bundle::Operation;
use stator_bundle::arguments::bind;
use stator_proto::{CallOutcome, ErrorCode, Failure};
pub use stator_sandbox::{Attachment, Payload};

use crate::host::Notes;
use crate::paging::Pager;
use crate::resolved::Effect;
pub use crate::session::Session;
use crate::values;

/// Turns calls into requests to one kind of back end.
#[async_trait]
pub trait Connector: Send + Sync + 'static {
    /// Does all that can fail without sending the call, so that a write is journalled only if it can go.
    async fn plan(
        &self,
        session: &Arc<Session>,
        operation: &Operation,
        request: Request,
    ) -> Result<Plan, Failure>;

    /// Reads the back end's catalogue, as a document that the compiler takes.
    async fn introspect(&self, _session: &Arc<Session>) -> Result<Value, Failure> {
        Err(invalid("This kind of source has no catalogue to read; upload its spec."))
    }
}

/// What a script asked for.
#[derive(Default)]
#[non_exhaustive]
pub struct Request {
    /// As the script gave them. `stator_bundle::arguments` has the tags for bytes and large integers.
    pub arguments: Value,
    /// The bytes among the arguments.
    pub attachments: Vec<Attachment>,
    /// Whether the script is walking pages.
    pub paging: bool,
    /// The [`Response::onward`] of the page before, in place of arguments.
    pub after: Option<Value>,
    /// The script wants the back end's whole answer, and not only the value in it.
    pub whole: bool,
    /// The arguments that were `Date`s.
    pub(crate) dates: Vec<String>,
    /// The script wants the answer's bytes.
    pub(crate) raw: bool,
}

/// The arguments of an operation from a catalogue.
type Fields = serde_json::Map<String, Value>;

impl Request {
    /// The arguments of an operation from a catalogue: one object, and warnings about it.
    pub fn fields(self, session: &Session, operation: &Operation) -> Result<(Fields, Vec<String>), Failure> {
        if self.paging {
            return Err(invalid(format!("{} is not paged. Await it instead.", operation.name)));
        }
        let (fields, warnings, _) = self.paged_fields(session, operation)?;
        Ok((fields, warnings))
    }

    /// The same for a connector that pages, whose answer the pager must then read.
    pub(crate) fn paged_fields(
        mut self,
        session: &Session,
        operation: &Operation,
    ) -> Result<(Fields, Vec<String>, Pager), Failure> {
        let mut pager = Pager::new(session, operation, &mut self)?;
        let mut bound = bind(&session.bundle.types, operation, self.arguments).map_err(invalid)?;
        values::conform(session, operation, &pager.plan, &mut bound, &self.dates, 0)?;
        pager.select(operation, &mut bound);
        match bound.body {
            Some(Value::Object(fields)) if bound.parameters.is_empty() && self.attachments.is_empty() => {
                Ok((fields, bound.warnings, pager))
            }
            _ => Err(invalid(
                "The arguments must be one object of JSON values, without $query, $headers or bytes.",
            )),
        }
    }
}

/// A call that is ready to be sent.
#[non_exhaustive]
pub struct Plan {
    /// What the call is aimed at, for records. It holds no secret.
    pub path: String,
    /// The arguments as policy must see them. Needed only if [`Session::inspects_arguments`].
    pub arguments: Value,
    /// What a person who approves the call reads, where that is more than `arguments`.
    pub shown: Option<Value>,
    /// Other operations that the call amounts to, such as the fields of a GraphQL document. Policy
    /// is asked about each, and the call is a write if any of them is.
    pub amounts_to: Vec<String>,
    /// What the agent should know, though the call can go ahead.
    pub warnings: Vec<String>,
    /// Each operation with its arguments in their places, where `arguments` and `amounts_to` say too little.
    pub(crate) effects: Vec<Effect>,
    /// Another operation that the server would take the call for.
    pub(crate) taken_for: Option<String>,
    /// An operation whose need of approval the call shares, though it is no call of it.
    pub(crate) waits_like: Option<String>,
    pub(crate) send: BoxFuture<'static, Exchange>,
}

impl Plan {
    /// `send` is first polled when the host has allowed and journalled the call.
    pub fn new(
        path: String,
        arguments: Value,
        send: impl Future<Output = Exchange> + Send + 'static,
    ) -> Self {
        Self {
            path,
            arguments,
            shown: None,
            amounts_to: Vec::new(),
            effects: Vec::new(),
            taken_for: None,
            waits_like: None,
            warnings: Vec::new(),
            send: send.boxed(),
        }
    }
}

/// How a call went.
pub struct Exchange<T = Response> {
    /// `Unknown` if a write may or may not have taken effect.
    pub outcome: CallOutcome,
    /// An HTTP status, where there is one.
    pub status: Option<u16>,
    /// The answer, or why there is none.
    pub result: Result<T, Failure>,
}

impl<T> Exchange<T> {
    /// The same exchange, with its answer read further.
    pub fn and_then<U>(self, read: impl FnOnce(T) -> Result<U, Failure>) -> Exchange<U> {
        Exchange { outcome: self.outcome, status: self.status, result: self.result.and_then(read) }
    }
}

/// A back end's answer.
#[derive(Default)]
#[non_exhaustive]
pub struct Response {
    /// What the call gives, or the `body` of its error.
    pub body: Payload,
    /// `status` and `headers` for `.withResponse()`, and `items`, the path of a page's items.
    pub details: serde_json::Map<String, Value>,
    /// Set if the back end refused: the script gets an `ApiError`.
    pub refusal: Option<Failure>,
    /// The way to the next page. It stays on the host.
    pub onward: Option<Value>,
    /// The connector has already kept out the blocked fields that belong to a type.
    pub filtered: bool,
    pub(crate) notes: Notes,
    /// The bytes that `body` was decoded from, for a script that wants those.
    pub(crate) raw: Option<bytes::Bytes>,
}

impl Response {
    /// A value, given as JSON text.
    pub fn json(text: impl Into<bytes::Bytes>) -> Self {
        Self { body: Payload::Json(text.into()), ..Self::default() }
    }
}

/// Arguments that cannot be sent as given.
pub fn invalid(message: impl ToString) -> Failure {
    ErrorCode::InvalidArguments.with(message.to_string())
}

pub(crate) fn unfit(why: stator_policy::Unfit) -> Failure {
    match why {
        stator_policy::Unfit::Invalid(why) => invalid(why),
        stator_policy::Unfit::Denied(why) => ErrorCode::PolicyDenied.with(why),
    }
}

/// The back end said something that its protocol does not allow.
pub(crate) fn nonsense(protocol: &str) -> Failure {
    Failure {
        retryable: false,
        ..ErrorCode::UpstreamUnreachable
            .with(format!("The server's answer is not {protocol}. Check the source's address."))
    }
}
