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
use stator_bundle::arguments::{BLOB_TAG, Bound, bind, check_values};
use stator_bundle::{Category, Location, Media, Operation};
use stator_proto::Failure;

use crate::connector::{Connector, Plan, Request, Session, invalid};
use crate::paging::Pager;
use crate::resolved::{Arguments, Effect, Written};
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

/// The arguments that `request` carries. A body that the script wrote out is read back from its bytes.
fn resolve(
    operation: &Operation,
    bound: &Bound<'_>,
    content: usize,
    request: &request::Request,
) -> Arguments {
    let media_type = request.headers.get(http::header::CONTENT_TYPE).and_then(|value| value.to_str().ok());
    let media = Media::of(media_type.unwrap_or_default());
    let takes = |wanted: Media| {
        operation.body.iter().flat_map(|body| &body.content).any(|content| content.media() == wanted)
    };
    let is_written = |body: &Value| body.is_string() || body.get(BLOB_TAG).is_some();
    let bytes = request.body.clone().filter(|_| bound.body.as_ref().is_some_and(is_written));
    let is_structured =
        matches!(media, Media::Json | Media::Form) || takes(Media::Json) || takes(Media::Form);
    let written = bytes.map(|bytes| match is_structured {
        true => Written::read(bytes, media, takes(Media::Form)),
        false => Written::opaque(bytes),
    });
    Arguments::of_request(bound, content, media == Media::Json, written)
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
        let as_spelt = session.inspects_arguments().then(|| Arguments::of_request(&bound, 0, true, None));
        let format = body::Format::choose(bundle, operation, &bound, &call.attachments);
        values::conform(session, operation, &plan, &mut bound, &call.dates, format.index.unwrap_or(0))?;
        let server = session.server(operation)?;
        let encoder =
            body::Encoder { bundle, operation, plan: &plan, format, attachments: &call.attachments };
        let mut request = request::build(&encoder, server.clone(), &mut bound)?;
        let arguments = match as_spelt {
            Some(own) => {
                resolve(operation, &bound, encoder.format.index.unwrap_or(0), &request).spelt_as(own)
            }
            None => Arguments::default(),
        };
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
        let mistaken = other.zip(in_path).map(|(other, in_path)| {
            let mut arguments = arguments.clone();
            for (name, value) in in_path {
                arguments.add_parameter(Location::Path, &name, value.into());
            }
            Effect::new(&other.name, arguments)
        });
        let taken_for = other.map(|other| other.name.clone());
        let effects = [Effect::new(&operation.name, arguments)].into_iter().chain(mistaken).collect();
        let (session, at, path) =
            (session.clone(), bundle.position(&sent_as.name).unwrap_or_default(), asked.path.clone());
        let send = async move {
            let operation = &session.bundle.operations[at];
            session
                .send(operation, request)
                .await
                .and_then(|reply| reply.into_response(&session, operation, asked))
        };
        Ok(Plan { effects, taken_for, warnings: bound.warnings, ..Plan::new(path, Value::Null, send) })
    }
}
