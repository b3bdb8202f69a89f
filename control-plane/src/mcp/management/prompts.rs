//! The management prompts.

use rmcp::model::JsonObject;
use serde_json::{Value, json};
use stator_bundle::text::{clip, quote};

/// The name, the one argument, what it is for, and the text with `{}` for the argument.
const PROMPTS: [[&str; 4]; 2] = [
    [
        "investigate_failed_run",
        "runId",
        "Find out why a run failed",
        "Find out why the run {} failed. Read it with get_run. Look for a run of the same script that succeeded with list_runs, and set them \
         side by side with compare_runs. If their bundles differ, read get_diff. Say whether the script, the release or the API is at fault, and \
         which writes the run made. If a workflow would have caught it, draft one with draft_regression_workflow_from_run.",
    ],
    [
        "review_release",
        "bundleId",
        "Review a bundle before it is promoted",
        "Review the bundle {} before it is promoted. Read get_bundle, get_diff and get_impact. Report any change of address, credential or policy \
         first, then who breaks and what they must change, then what could not be checked. Propose fixes for broken workflows with \
         propose_workflow_patch. End with whether to promote.",
    ],
];

pub(super) fn list() -> Value {
    let define = |[name, argument, about, _]: [&str; 4]| json!({ "name": name, "description": about, "arguments": [{ "name": argument, "required": true }] });
    PROMPTS.into_iter().map(define).collect()
}

pub(super) fn text(name: &str, arguments: &JsonObject) -> Result<String, String> {
    let [_, argument, _, text] = PROMPTS
        .into_iter()
        .find(|[own, ..]| *own == name)
        .ok_or_else(|| format!("There is no prompt \"{}\".", clip(name, 80)))?;
    let id =
        arguments.get(argument).and_then(Value::as_str).ok_or_else(|| format!("`{argument}` is missing."))?;
    Ok(text.replace("{}", &quote(&clip(id, 80))))
}
