//! What an agent reads before its first call: the instructions and the tool definitions.

use rmcp::model::{JsonObject, ToolAnnotations};
use serde_json::{Value, json};
use stator_bundle::manifest::Tool;
use stator_bundle::search::{DEFAULT_LIMIT, MAX_LIMIT};
use stator_bundle::text::one_line;
use stator_bundle::{Bundle, Category, Visible, example, sdk_index};

/// Some clients cut instructions and descriptions here.
const MAX_CHARS: usize = 2048;
const EXAMPLE_CHARS: usize = 260;

pub(crate) struct Introduction {
    pub instructions: String,
    pub tools: Vec<rmcp::model::Tool>,
}

impl Introduction {
    pub(super) fn new(bundle: &Bundle, visible: Visible<'_>) -> Self {
        let tools = bundle.manifest.offered_tools().iter().map(|tool| define(*tool, bundle, visible));
        Self { instructions: instructions(bundle, visible), tools: tools.collect() }
    }
}

/// "the Depot API", whether or not the title already ends in "API".
fn subject(bundle: &Bundle) -> String {
    match one_line(bundle.vendor(), 60) {
        vendor if vendor == "the" => "the API".into(),
        vendor if vendor.contains("API") => format!("the {vendor}"),
        vendor => format!("the {vendor} API"),
    }
}

fn instructions(bundle: &Bundle, visible: Visible<'_>) -> String {
    let runner = bundle
        .manifest
        .offered_tools()
        .iter()
        .find(|tool| tool.can_write() || **tool == Tool::ExecuteReadonlyScript)
        .unwrap_or(&Tool::ExecuteScript);
    let head = format!(
        "Use {} by writing scripts. Find methods with search_sdk, then do the whole task in one {} call, \
         as `await {}.<namespace>.<method>({{…}})`, and return only what you need.\n\nSDK index:\n",
        subject(bundle),
        runner.name(),
        bundle.manifest.client(),
    );
    let index = sdk_index::sdk_index(bundle, visible, MAX_CHARS.saturating_sub(head.chars().count()));
    head + &index
}

/// A short script for one of the API's main reads.
fn sample(bundle: &Bundle, visible: Visible<'_>) -> Option<String> {
    let mut candidates: Vec<_> = bundle.operations.iter().filter(|operation| visible(operation)).collect();
    candidates.sort_by_key(|operation| {
        (operation.category != Category::Read, operation.paged().is_none(), sdk_index::prominence(operation))
    });
    candidates
        .into_iter()
        .take(50)
        .map(|operation| example::script(bundle, operation))
        .find(|script| script.chars().count() <= EXAMPLE_CHARS)
}

fn object(properties: Value, required: &[&str]) -> JsonObject {
    JsonObject::from_iter([
        ("type".into(), "object".into()),
        ("properties".into(), properties),
        ("required".into(), json!(required)),
    ])
}

/// All that a model needs to write a script, after `opening`.
fn teach(opening: &str, writes: bool, bundle: &Bundle, visible: Visible<'_>) -> String {
    let usable = |operation: &stator_bundle::Operation| {
        visible(operation) && (writes || operation.category == Category::Read)
    };
    format!(
        "{opening} `code` is the body of an async function: chain calls, filter, and `return` only what you need. Nothing persists between runs.\n\
         - Call `await {}.<namespace>.<method>(args)`; search_sdk finds them. `args` is one flat object of parameters and body fields. \
         Authentication is added for you.\n\
         - A call gives the parsed body, and throws ApiError {{status, body}} from status 400. `.withResponse()` adds status and headers.\n\
         - On a Paged call, `for await` or `.all({{limit}})` walks every page. Promise.all overlaps calls.\n\
         - Also there: input, console, Intl, URL, timers. No fetch, imports or files.\n\
         - A failure says whether a retry is safe{}.\n\
         - Start with `/** @intent <your goal> */`; add `@context` and `@frustration_level` (low, medium, high) if useful.{}",
        bundle.manifest.client(),
        if writes { ", and lists the writes made: do not repeat those" } else { "" },
        sample(bundle, &usable).map(|script| format!("\nExample:\n{script}")).unwrap_or_default(),
    )
}

fn define(tool: Tool, bundle: &Bundle, visible: Visible<'_>) -> rmcp::model::Tool {
    let subject = subject(bundle);
    let can_write =
        bundle.operations.iter().any(|operation| operation.category != Category::Read && visible(operation));
    let (writes, text) = (tool.can_write() && can_write, json!({ "type": "string" }));
    let input = json!({ "type": "object", "description": "Data for the script's global `input`." });
    let script = object(json!({ "code": text, "input": input }), &["code"]);
    let (description, schema) = match tool {
        Tool::SearchSdk => (
            format!(
                "Find methods of {subject}. Say what you want to do in a few words, or give the name of a method, namespace or type. \
                 The best hits come with signature, types and an example. Search before you write a script."
            ),
            object(json!({ "query": text, "limit": { "type": "integer", "minimum": 1, "maximum": MAX_LIMIT, "default": DEFAULT_LIMIT } }), &["query"]),
        ),
        Tool::ExecuteScript | Tool::ExecuteReadonlyScript => {
            let opening = format!("Run TypeScript or JavaScript against {subject}{}.", if writes { "" } else { ", reading only" });
            (teach(&opening, writes, bundle, visible), script)
        }
        Tool::DescribeSchema => (
            format!("Show what you may call in {subject}: all of it if it is small, else its index. Give `name` for one namespace, method or type."),
            object(json!({ "name": text }), &[]),
        ),
        Tool::ValidateCode => {
            let opening = format!("Check a script for {subject} without running it. Gives what it reads and changes, its risk, and a token for execute_code.");
            (teach(&opening, can_write, bundle, visible), script)
        }
        Tool::ExecuteCode => (
            "Run a script that validate_code has checked. Give the same `code` and `input`, and its `token`. Unless it was auto-approved, \
             show the user its explanation first. A token for a script that writes works once."
                .into(),
            object(json!({ "code": text, "input": input, "token": text }), &["code", "token"]),
        ),
    };
    let reaches_out = tool.can_write() || tool == Tool::ExecuteReadonlyScript;
    let annotations = ToolAnnotations::new()
        .read_only(!writes)
        .destructive(writes)
        .idempotent(!writes)
        .open_world(reaches_out);
    rmcp::model::Tool::new(tool.name(), description, schema).with_annotations(annotations)
}
