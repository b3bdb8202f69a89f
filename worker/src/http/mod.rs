//! The connector for HTTP APIs: from an operation and its arguments to bytes on the wire, and back.

pub(crate) mod body;
mod destination;
mod next_page;
mod page;
mod paging;
pub(crate) mod reply;
pub(crate) mod request;
pub(crate) mod response;
mod send;
pub(crate) mod style;

use std::sync::Arc;

use async_trait::async_trait;
use serde_json::Value;
use stator_bundle::arguments::{bind, check_values};
use stator_bundle::{Category, Operation};
use stator_proto::Failure;

use crate::connector::{Connector, Plan, Request, Session, invalid};
use paging::Walk;

pub(crate) struct Http;

impl Session {
    /// A POST of JSON to the base URL, for the protocols that are carried that way.
    pub(crate) async fn post(&self, accept: &'static str, json: String) -> Result<request::Request, Failure> {
        let url = self.base_url()?;
        self.client_for(&url)?;
        self.credential().await?;
        let headers = [(http::header::ACCEPT, accept), (http::header::CONTENT_TYPE, "application/json")];
        let headers =
            headers.into_iter().map(|(name, value)| (name, http::HeaderValue::from_static(value))).collect();
        Ok(request::Request {
            method: http::Method::POST,
            url,
            headers,
            body: Some(json.into()),
            trusted: true,
            watch: None,
        })
    }
}

/// What reading an answer needs to know of its call.
struct Asked {
    path: String,
    /// What the spec requires and the call left out. The API decides whether it minds.
    omitted: Vec<String>,
    /// Set when the script is walking pages.
    walk: Option<Walk>,
}

#[async_trait]
impl Connector for Http {
    async fn plan(
        &self,
        session: &Arc<Session>,
        operation: &Operation,
        call: Request,
    ) -> Result<Plan, Failure> {
        let (bundle, Request { arguments, attachments, paging, after, .. }) = (&session.bundle, call);
        let (arguments, walk) = match (after, paging) {
            (Some(state), _) => {
                Walk::resume(operation, state).map(|walk| (walk.arguments().clone(), Some(walk)))?
            }
            (None, true) => (arguments.clone(), Some(Walk::begin(operation, arguments)?)),
            (None, false) => (arguments, None),
        };
        let mut bound = bind(&bundle.types, operation, arguments).map_err(invalid)?;
        walk.iter().for_each(|walk| walk.select_page(operation, &mut bound));
        check_values(&bound).map_err(invalid)?;
        let resolved = if session.inspects_arguments() { bound.resolved() } else { Value::Null };
        let server = session.server(operation)?;
        let mut request = request::build(bundle, operation, server.clone(), &mut bound, &attachments)?;
        let (other, in_path) = session.mistaken_for(operation, &server, &request.url).unzip();
        if let Some(url) = walk.as_ref().and_then(Walk::next_url) {
            session.follow(operation, &mut request, url)?;
        }
        session.client_for(&request.url)?;
        session.credential().await?;
        let asked = Asked {
            path: session.masked(request.url.path()),
            omitted: request::omitted(&bundle.types, operation, &bound),
            walk,
        };
        // What the server takes for a write is never repeated like a read.
        let sent_as = other.filter(|other| other.category != Category::Read).unwrap_or(operation);
        let taken_for = other.zip(in_path).map(|(other, in_path)| {
            let given = resolved.as_object().cloned().unwrap_or_default();
            (other.name.clone(), given.into_iter().chain(in_path).collect())
        });
        let (session, at, path) =
            (session.clone(), bundle.position(&sent_as.name).unwrap_or_default(), asked.path.clone());
        let send = async move {
            let operation = &session.bundle.operations[at];
            session
                .send(operation, request)
                .await
                .and_then(|reply| reply.into_response(&session, operation, asked))
        };
        Ok(Plan { taken_for, warnings: bound.warnings, ..Plan::new(path, resolved, send) })
    }
}
