//! The connector for HTTP APIs: from an operation and its arguments to bytes on the wire, and back.

pub(crate) mod body;
mod destination;
mod path;
pub(crate) mod reply;
pub(crate) mod request;
pub(crate) mod response;
mod send;
pub(crate) mod style;
mod xml;

use std::sync::Arc;

use async_trait::async_trait;
use serde_json::Value;
use stator_bundle::arguments::{bind, check_values};
use stator_bundle::{Category, Operation};
use stator_proto::Failure;

use crate::connector::{Connector, Plan, Request, Session, invalid};
use crate::paging::Pager;
use crate::values;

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
    pager: Pager,
    /// The script wants the answer's bytes.
    raw: bool,
}

#[async_trait]
impl Connector for Http {
    async fn plan(
        &self,
        session: &Arc<Session>,
        operation: &Operation,
        mut call: Request,
    ) -> Result<Plan, Failure> {
        let bundle = &session.bundle;
        let mut pager = Pager::new(session, operation, &mut call)?;
        let plan = pager.plan.clone();
        let mut bound = bind(&bundle.types, operation, call.arguments).map_err(invalid)?;
        path::drop_leading_slashes(operation, &plan, &mut bound);
        pager.select(operation, &mut bound);
        check_values(&bound).map_err(invalid)?;
        let resolved = if session.inspects_arguments() { bound.resolved() } else { Value::Null };
        let format = body::Format::choose(bundle, operation, &bound, &call.attachments);
        values::conform(session, operation, &plan, &mut bound, &call.dates, format.index.unwrap_or(0))?;
        let server = session.server(operation)?;
        let encoder =
            body::Encoder { bundle, operation, plan: &plan, format, attachments: &call.attachments };
        let mut request = request::build(&encoder, server.clone(), &mut bound)?;
        let (other, in_path) = session.mistaken_for(operation, &server, &request.url).unzip();
        if let Some(link) = pager.link() {
            let url = session.next_page(&server, &request.url, link);
            session.follow(operation, &mut request, url)?;
        }
        session.client_for(&request.url)?;
        session.credential().await?;
        let asked = Asked {
            path: session.masked(request.url.path()),
            omitted: request::omitted(&bundle.types, operation, &bound),
            pager,
            raw: call.raw,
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
