//! The client as an npm package: the sandbox's own client code over `fetch`, with declarations.

use serde_json::{Value, json};

use crate::arguments::{file_fields, is_free_form, takes_fields};
use crate::text::{quote, words};
use crate::{Body, Bundle, Category, Kind, Media, Operation, Types, paging, typescript};

macro_rules! runtime {
    ($($path:literal),* $(,)?) => { [$((concat!("runtime/", $path), include_str!(concat!("../../client/", $path)))),*] };
}

const RUNTIME: [(&str, &str); 13] = runtime![
    "arguments.js",
    "client.js",
    "fetch/bind.js",
    "fetch/body.js",
    "fetch/credential.js",
    "fetch/model.js",
    "fetch/page.js",
    "fetch/paging.js",
    "fetch/request.js",
    "fetch/response.js",
    "fetch/send.js",
    "fetch/style.js",
    "fetch/transport.js",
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
    written.into_iter().chain(RUNTIME.map(|(path, text)| (path, text.into()))).collect()
}

/// The `Api` of `client/fetch/model.js`.
fn describe(bundle: &Bundle) -> Value {
    let manifest = &bundle.manifest;
    let operations = bundle.operations.iter().filter(|operation| !operation.hidden);
    json!({
        "baseUrl": bundle.base_url(""),
        "baseUrls": manifest.base_urls,
        "extraOrigins": manifest.extra_origins,
        "auth": manifest.auth,
        "headers": manifest.headers,
        "pagingNames": {
            "items": paging::ITEM_FIELDS,
            "notItems": paging::NOT_ITEM_FIELDS,
            "nextUrl": paging::NEXT_URL_FIELDS,
            "nextUrlHeaders": paging::NEXT_URL_HEADERS,
            "cursor": paging::CURSOR_FIELDS,
            "cursorHeaders": paging::CURSOR_HEADERS,
            "cursorParams": ([paging::CURSOR_PARAMS, paging::LAST_ID_PARAMS].concat()),
            "more": paging::MORE_FIELDS,
            "total": paging::TOTAL_FIELDS,
            "totalHeaders": paging::TOTAL_HEADERS,
            "pageCountHeaders": paging::PAGE_COUNT_HEADERS,
            "position": paging::POSITION_FIELDS,
            "envelope": paging::ENVELOPE_NAMES,
            "pageCount": paging::PAGE_COUNT_FIELDS,
        },
        "operations": operations.map(|operation| describe_operation(&bundle.types, operation)).collect::<Value>(),
    })
}

fn describe_operation(types: &Types, operation: &Operation) -> Value {
    let parameters = (operation.parameters.iter())
        .map(|one| json!({ "name": one.name, "in": one.location.name(), "greedy": one.greedy, "encoding": one.encoding }));
    json!({
        "name": operation.name,
        "method": operation.method,
        "path": operation.path,
        "operationId": operation.operation_id,
        "read": operation.category == Category::Read,
        "server": operation.server,
        "accept": operation.accept(),
        "parameters": parameters.collect::<Value>(),
        "body": operation.body.as_ref().map(|body| describe_body(types, body)),
        "paging": operation.paging,
    })
}

/// What the worker reads from the schemas at each call, worked out beforehand.
fn describe_body(types: &Types, body: &Body) -> Value {
    let flat = body.content.first().filter(|content| takes_fields(types, content));
    let alternatives = types.alternatives(&types.shape(flat.map(|content| &content.schema)));
    let parts = alternatives.iter().flat_map(|shape| &shape.parts);
    let declared: std::collections::BTreeSet<_> = parts.flat_map(|part| part.properties.keys()).collect();
    let contents = body.content.iter().map(|content| {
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
