//! The client as an npm package: the sandbox's own client code over `fetch`, with declarations.

use serde_json::{Value, json};

use crate::arguments::{file_fields, flat_content, is_free_form};
use crate::plan::{CallPlan, names};
use crate::text::{quote, words};
use crate::{Body, Bundle, Kind, Media, Operation, Types, typescript};

macro_rules! runtime {
    ($($path:literal),* $(,)?) => { [$((concat!("runtime/", $path), include_str!(concat!("../../client/", $path)))),*] };
}

const RUNTIME: &[(&str, &str)] = &runtime![
    "arguments.js",
    "client.js",
    "items.js",
    "xml.js",
    "fetch/bind.js",
    "fetch/body.js",
    "fetch/cookies.js",
    "fetch/credential.js",
    "fetch/model.js",
    "fetch/node.js",
    "fetch/paging/by-hand.js",
    "fetch/paging/evidence.js",
    "fetch/paging/first-page.js",
    "fetch/paging/items.js",
    "fetch/paging/markup.js",
    "fetch/paging/page.js",
    "fetch/paging/pager.js",
    "fetch/paging/slots.js",
    "fetch/paging/walk.js",
    "fetch/paging/ways.js",
    "fetch/path.js",
    "fetch/request.js",
    "fetch/response.js",
    "fetch/send.js",
    "fetch/style.js",
    "fetch/transport.js",
    "fetch/values/conform.js",
    "fetch/values/decimals.js",
    "fetch/values/filters.js",
    "fetch/verdict.js",
    "fetch/xml.js",
];

const INDEX: &str = r#"import api from "./api.js";
import { connect } from "./runtime/fetch/transport.js";

export { ApiError, CallError } from "./runtime/client.js";
export const createClient = (options = {}) => connect(api, options);
"#;

/// A name for the package, from the API's.
pub fn default_name(bundle: &Bundle) -> String {
    let title = bundle.manifest.vendor_name.as_deref().unwrap_or(&bundle.title);
    let plain = words(title).filter(|word| word.is_ascii()).take(6).map(str::to_ascii_lowercase);
    plain.chain(["client".into()]).collect::<Vec<_>>().join("-")
}

/// Each file's path in the package, and its text. Operations that the manifest hides are left out.
pub fn files(bundle: &Bundle, name: &str) -> Vec<(&'static str, String)> {
    let manifest = json!({
        "name": name,
        "version": "1.0.0",
        "description": format!("A client of {} {}", bundle.title, bundle.version),
        "type": "module",
        "main": "./index.js",
        "types": "./index.d.ts",
        "exports": { ".": { "types": "./index.d.ts", "default": "./index.js" } },
        "sideEffects": false,
        "engines": { "node": ">=20" },
    });
    let written = [
        ("package.json", format!("{manifest:#}\n")),
        ("index.js", INDEX.into()),
        ("index.d.ts", include_str!("typescript/package.d.ts").into()),
        // In a module of their own, the API's types cannot clash with the package's names.
        ("api.d.ts", typescript::declarations(bundle, &|operation| !operation.hidden)),
        ("api.js", format!("export default JSON.parse({});\n", quote(&describe(bundle).to_string()))),
    ];
    written.into_iter().chain(RUNTIME.iter().map(|&(path, text)| (path, text.into()))).collect()
}

/// The `Api` of `client/fetch/model.js`.
fn describe(bundle: &Bundle) -> Value {
    let manifest = &bundle.manifest;
    let visible = bundle.operations.iter().filter(|operation| !operation.hidden);
    let plans: Vec<_> = visible.map(|operation| (operation, bundle.plan(operation))).collect();
    let forms = plans.iter().flat_map(|(_, plan)| {
        plan.parameters.iter().map(|parameter| &parameter.form).chain(&plan.bodies).chain(&plan.xml_answer)
    });
    let operations = plans.iter().map(|(operation, plan)| describe_operation(&bundle.types, operation, plan));
    json!({
        "baseUrl": bundle.base_url(""),
        "baseUrls": manifest.base_urls,
        "extraOrigins": manifest.extra_origins,
        "auth": manifest.auth,
        "headers": manifest.headers,
        "names": names::as_json(),
        "forms": bundle.forms_below(forms),
        "operations": operations.collect::<Value>(),
    })
}

fn describe_operation(types: &Types, operation: &Operation, plan: &CallPlan) -> Value {
    let parameters = operation.parameters.iter().zip(&plan.parameters).map(|(parameter, plan)| {
        json!({
            "name": parameter.name,
            "in": parameter.location.name(),
            "encoding": parameter.encoding,
            "form": plan.form,
            "path": plan.path,
        })
    });
    json!({
        "name": operation.name,
        "method": operation.method,
        "path": operation.path,
        "operationId": operation.operation_id,
        "otherNames": operation.other_names,
        "category": operation.category,
        "server": operation.server,
        "accept": operation.accept(),
        "promisesJson": operation.response_content().is_some_and(|content| content.media() == crate::Media::Json),
        "parameters": parameters.collect::<Value>(),
        "body": operation.body.as_ref().map(|body| describe_body(types, operation, body, plan)),
        "pages": plan.pages,
        "xmlAnswer": plan.xml_answer,
    })
}

/// What the worker reads from the schemas at each call, worked out beforehand.
fn describe_body(types: &Types, operation: &Operation, body: &Body, plan: &CallPlan) -> Value {
    let flat = flat_content(types, operation);
    let alternatives = types.alternatives(&types.shape(flat.map(|content| &content.schema)));
    let parts = alternatives.iter().flat_map(|shape| &shape.parts);
    let declared: std::collections::BTreeSet<_> = parts.flat_map(|part| part.properties.keys()).collect();
    let contents = body.content.iter().zip(&plan.bodies).map(|(content, form)| {
        let media = match content.media() {
            Media::Json => "json",
            Media::Form => "form",
            Media::Multipart => "multipart",
            Media::JsonLines => "lines",
            Media::EventStream => "events",
            Media::Text => "text",
            Media::Bytes => "bytes",
        };
        json!({
            "mediaType": content.media_type,
            "media": media,
            "canBeString": types.can_be(&types.shape([&content.schema]), Kind::String),
            "files": file_fields(types, content),
            "encoding": content.encoding,
            "form": form,
        })
    });
    json!({
        "required": body.required,
        "takesFields": flat.is_some(),
        "freeForm": alternatives.iter().any(is_free_form),
        "declared": declared,
        "content": contents.collect::<Value>(),
    })
}
