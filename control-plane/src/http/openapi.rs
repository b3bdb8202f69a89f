//! The API's own OpenAPI document. Routes describe themselves, and this adds what they have in common.

use serde_json::{Value, json};
use utoipa::PartialSchema;
use utoipa::openapi::OpenApi;

use crate::error::ErrorBody;

pub(super) fn complete(routes: OpenApi) -> bytes::Bytes {
    let mut document = json!(routes);
    document["info"] = json!({
        "title": "Stator",
        "version": env!("CARGO_PKG_VERSION"),
        "description": "Publishes APIs to agents, and shows what they did with them.",
    });
    document["servers"] = json!([{ "url": "/" }]);
    document["security"] = json!([{ "key": [] }]);
    document["components"]["securitySchemes"] = json!({ "key": { "type": "http", "scheme": "bearer" } });
    document["components"]["schemas"]["Error"] = json!(ErrorBody::schema());
    let error = json!({
        "description": "Why the request was refused.",
        "content": { "application/json": { "schema": { "$ref": "#/components/schemas/Error" } } },
    });
    let paths = document["paths"].as_object_mut().into_iter().flat_map(|paths| paths.values_mut());
    for operation in paths.filter_map(Value::as_object_mut).flat_map(|methods| methods.values_mut()) {
        let Some(responses) = operation.get_mut("responses").and_then(Value::as_object_mut) else { continue };
        // OpenAPI requires a description, and the schema already says what a success is.
        for response in responses.values_mut().filter_map(Value::as_object_mut) {
            response.entry("description").or_insert("".into());
        }
        responses.insert("default".into(), error.clone());
    }
    document.to_string().into()
}
