//! The connector for GraphQL servers. Every document is validated before it is sent.

mod connections;
mod selection;

use std::sync::Arc;

use async_trait::async_trait;
use indexmap::IndexMap;
use serde::Deserialize;
use serde_json::value::RawValue;
use serde_json::{Value, json};
use stator_bundle::{Category, Operation};
use stator_policy::graphql::analyse_roots;
use stator_proto::{CallOutcome, ErrorCode, Failure};

use crate::connector::{
    Connector, Exchange, Payload, Plan, Request, Response, Session, invalid, nonsense, unfit,
};
use crate::http::reply::Reply;
use crate::resolved::{Arguments, Effect};

const ACCEPT: &str = "application/graphql-response+json, application/json";
const INTROSPECTION: &str = include_str!("introspection.graphql");

pub(crate) struct Graphql;

#[derive(Deserialize)]
struct Envelope<'a> {
    #[serde(borrow, default)]
    data: Option<IndexMap<String, &'a RawValue>>,
    #[serde(default)]
    errors: Option<Vec<Value>>,
}

/// A method gives its field's value, and throws if there are errors. A document gives `{data, errors}`
/// whenever there is data. Either way an error's body is the whole answer.
fn read(
    session: &Session,
    operation: &Operation,
    field: Option<&str>,
    exchange: Exchange<Reply>,
) -> Exchange {
    let mut outcome = exchange.outcome;
    let exchange = exchange.and_then(|reply| {
        let mut response = Response { filtered: true, ..reply.decoded(session) };
        if !reply.status.is_success() {
            return Ok(Response {
                refusal: Some(reply.refusal(session, operation, &operation.path, &[])),
                ..response
            });
        }
        let json = if let Payload::Json(json) = &response.body { json.clone() } else { Default::default() };
        let envelope = serde_json::from_slice::<Envelope<'_>>(&json)
            .ok()
            .filter(|envelope| envelope.data.is_some() || envelope.errors.is_some());
        let errors = envelope.as_ref().and_then(|envelope| envelope.errors.as_deref()).unwrap_or_default();
        // A resolver that failed, and so has a path, may have done part of its work.
        outcome = match &envelope {
            Some(_) if errors.is_empty() => CallOutcome::Done,
            _ if operation.category == Category::Read => CallOutcome::Failed,
            Some(Envelope { data: None, .. }) if errors.iter().all(|error| error.get("path").is_none()) => {
                CallOutcome::Failed
            }
            _ => CallOutcome::Unknown,
        };
        match (&envelope.as_ref().ok_or_else(|| nonsense("GraphQL"))?.data, field) {
            (Some(_), None) => {}
            (Some(data), Some(field)) if errors.is_empty() => {
                response.body = data
                    .get(field)
                    .map_or(Payload::Nothing, |value| Payload::Json(json.slice_ref(value.get().as_bytes())))
            }
            _ => {
                response.refusal = Some(ErrorCode::Api.with(format!(
                    "{} was answered with errors. The body has them, and any partial data.",
                    operation.name
                )))
            }
        }
        Ok(response)
    });
    Exchange { outcome, ..exchange }
}

#[async_trait]
impl Connector for Graphql {
    async fn plan(
        &self,
        session: &Arc<Session>,
        operation: &Operation,
        request: Request,
    ) -> Result<Plan, Failure> {
        let (mut fields, warnings, pager) = request.paged_fields(session, operation)?;
        let page_info = match pager.is_walking() {
            true => connections::prepare_walk(pager.pages(), &mut fields),
            false => None,
        };
        let field = operation.operation_id.clone().filter(|_| operation.method != "DOCUMENT");
        let mut sent = match &field {
            Some(field) => {
                json!({ "query": selection::document(&session.bundle, operation, field, &mut fields, page_info)?, "variables": fields })
            }
            None => fields.into(),
        };
        sent.as_object_mut().into_iter().for_each(|fields| {
            fields.retain(|name, value| {
                !value.is_null() && ["query", "variables", "operationName"].contains(&name.as_str())
            })
        });
        let text =
            sent["query"].as_str().ok_or_else(|| invalid("`query` must be the text of a document."))?;
        let variables = sent
            .get("variables")
            .map_or(Some(Default::default()), |given| given.as_object().cloned())
            .ok_or_else(|| invalid("`variables` must be an object."))?;
        let (found, roots) = analyse_roots(&session.bundle, text, sent["operationName"].as_str(), &variables)
            .map_err(unfit)?;
        if pager.is_walking() && (found.writes || field.is_none()) {
            return Err(invalid(
                "A document is not paged. Await it, and pass each `endCursor` as a variable.",
            ));
        }
        let query = text.to_owned();
        let variables = Value::from(variables);
        let request = session.post(ACCEPT, crate::http::body::json(&sent).map_err(invalid)?).await?;
        // It is retried as the read that it is, or never, as a mutation.
        let category = if found.writes { Category::Write } else { Category::Read };
        let sent_as = Operation {
            name: operation.name.clone(),
            method: operation.method.clone(),
            path: operation.path.clone(),
            category,
            ..Operation::default()
        };
        let session = session.clone();
        let send = async move {
            let exchange = read(&session, &sent_as, field.as_deref(), session.send(&sent_as, request).await);
            exchange.and_then(|mut response| {
                if let (Payload::Json(json), None) = (&response.body, &response.refusal) {
                    let own = field.as_deref().filter(|_| !pager.is_walking());
                    response.notes.sightings =
                        connections::cut_short(&sent_as.name, own, &query, &variables, json);
                }
                pager.read_body(&session, response)
            })
        };
        // Each root field is judged by itself: as its own method, and as a part of this call.
        let mut effects = Vec::new();
        for (name, fields) in found.operations.iter().zip(&roots) {
            let arguments = Arguments::of_fields(fields);
            effects.push(Effect {
                typed_by: Some(name.clone()),
                ..Effect::new(&operation.name, arguments.clone())
            });
            effects.extend((*name != operation.name).then(|| Effect::new(name, arguments)));
        }
        Ok(Plan {
            effects,
            shown: Some(sent),
            amounts_to: found.operations,
            warnings,
            ..Plan::new(operation.path.clone(), found.arguments.into(), send)
        })
    }

    async fn introspect(&self, session: &Arc<Session>) -> Result<Value, Failure> {
        match ask_for_schema(session, INTROSPECTION).await {
            // Older servers do not know that an argument can be deprecated.
            Err(failure) if failure.is(ErrorCode::Api) => {
                let older = ["args", "inputFields"].iter().fold(INTROSPECTION.to_owned(), |text, list| {
                    text.replace(&format!("{list}(includeDeprecated: true)"), list)
                });
                ask_for_schema(session, &older).await
            }
            schema => schema,
        }
    }
}

async fn ask_for_schema(session: &Session, query: &str) -> Result<Value, Failure> {
    let request = session.post(ACCEPT, json!({ "query": query }).to_string()).await?;
    let operation =
        Operation { name: "Introspection".into(), category: Category::Read, ..Operation::default() };
    match read(session, &operation, Some("__schema"), session.send(&operation, request).await).result? {
        Response { refusal: Some(refusal), .. } => Err(Failure {
            message: "The server refused introspection. Upload its schema as text.".into(),
            ..refusal
        }),
        Response { body: Payload::Json(json), .. } => Ok(
            json!({ "__schema": serde_json::from_slice::<Value>(&json).map_err(|_| nonsense("GraphQL"))? }),
        ),
        _ => Err(nonsense("GraphQL")),
    }
}
