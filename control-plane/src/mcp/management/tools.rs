//! The management tools. Each is one route of the HTTP API, which checks the caller again.

use http::Method;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use rmcp::model::{JsonObject, ToolAnnotations};
use serde_json::{Value, json};
use stator_policy::Role::{self, Admin, Editor, Viewer};

use crate::error::{Kind, Result};
use crate::mcp::arguments;

pub(super) struct Tool {
    pub name: &'static str,
    pub role: Role,
    /// `{argument}` stands in the path, and the names after `?` in the query.
    route: &'static str,
    /// The arguments that go in the body. `!` marks one that is required, here and in the query.
    body: &'static str,
    description: &'static str,
}

const fn tool(
    name: &'static str,
    role: Role,
    route: &'static str,
    body: &'static str,
    description: &'static str,
) -> Tool {
    Tool { name, role, route, body, description }
}

#[rustfmt::skip]
pub(super) const TOOLS: &[Tool] = &[
    tool("list_sources", Viewer, "GET /api/sources?cursor limit", "", "List the sources, with the active bundle of each environment."),
    tool("get_source", Viewer, "GET /api/sources/{source}", "", "Show one source."),
    tool("list_bundles", Viewer, "GET /api/sources/{source}/bundles?environment cursor limit", "", "List the bundles of a source, newest first."),
    tool("get_bundle", Viewer, "GET /api/bundles/{bundleId}", "", "Show a bundle's provenance and the compiler's warnings."),
    tool("get_diff", Viewer, "GET /api/bundles/{bundleId}/diff?against", "", "Compare a bundle with the active one, or with the bundle `against`."),
    tool("get_impact", Viewer, "GET /api/bundles/{bundleId}/impact", "", "Show the callers, scripts and workflows that a bundle would break. Nothing is sent to the API."),
    tool("list_runs", Viewer, "GET /api/runs?source environment status caller since until cursor limit", "", "List runs, newest first. `status` is succeeded, failed, paused, cancelled or running. Times are RFC 3339."),
    tool("get_run", Viewer, "GET /api/runs/{runId}", "", "Show a run with its script, error and calls."),
    tool("compare_runs", Viewer, "GET /api/runs/{runId}/comparison?against!", "", "Show how a run differs from the run `against`: outcome, bundle, script and each call."),
    tool("list_workflows", Viewer, "GET /api/sources/{source}/workflows?cursor limit", "", "List the workflows of a source: saved scripts with input and assertions."),
    tool("get_workflow", Viewer, "GET /api/sources/{source}/workflows/{name}?version", "", "Show a workflow."),
    tool("propose_workflow_patch", Viewer, "POST /api/sources/{source}/proposals", "name! patch! baseVersion rationale",
        "Propose a change to a workflow, or a new one, and have it validated. Nothing changes until an editor applies it. `patch` replaces any of code, \
         input, assertions, expectError, environment and description. An assertion is {path (a JSON pointer into the value), equals, contains, type, min, max}. \
         `baseVersion` is the version that you read."),
    tool("draft_regression_workflow_from_run", Viewer, "POST /api/runs/{runId}/draft", "name!", "Propose a workflow called `name` that repeats a run. Nothing changes until an editor applies it."),
    tool("apply_workflow_change", Editor, "POST /api/proposals/{proposalId}/apply", "", "Make a proposal the next version of its workflow. One made against an older version is refused."),
    tool("run_workflow_now", Editor, "POST /api/sources/{source}/workflows/{name}/runs?environment", "replay bundleId",
        "Run a workflow live, with its writes. With `replay`, or the `bundleId` of another bundle, it runs against its recording and sends nothing."),
    tool("sync_mcp_server_capabilities", Admin, "POST /api/sources/{source}/sync?environment", "",
        "Read the source's catalogue again, and store it as a bundle with its diff. Nothing is promoted. At most once in five minutes."),
];

fn type_of(argument: &str) -> &'static str {
    match argument {
        "limit" | "version" | "baseVersion" => "integer",
        "replay" => "boolean",
        "patch" => "object",
        _ => "string",
    }
}

/// One segment of a path, or one value of a query.
pub(super) fn encoded(value: &Value) -> String {
    utf8_percent_encode(&value.as_str().map_or_else(|| value.to_string(), Into::into), NON_ALPHANUMERIC)
        .to_string()
}

impl Tool {
    fn parts(&self) -> (Method, &'static str, &'static str) {
        let (method, target) = self.route.split_once(' ').unwrap_or_default();
        let (path, query) = target.split_once('?').unwrap_or((target, ""));
        (if method == "GET" { Method::GET } else { Method::POST }, path, query)
    }

    /// Its name as words: "List sources".
    fn title(&self) -> String {
        let words = self.name.replace('_', " ").replace("mcp", "MCP");
        let (first, rest) = words.split_at_checked(1).unwrap_or_default();
        first.to_uppercase() + rest
    }

    pub(super) fn define(&self) -> rmcp::model::Tool {
        let (method, path, query) = self.parts();
        let in_path = path.split(['{', '}']).skip(1).step_by(2).map(|name| (name, true));
        let others = [query, self.body]
            .into_iter()
            .flat_map(str::split_whitespace)
            .map(|name| (name.trim_end_matches('!'), name.ends_with('!')));
        let all: Vec<_> = in_path.chain(others).collect();
        let required: Vec<_> = all.iter().filter(|(_, required)| *required).map(|(name, _)| *name).collect();
        let schema = arguments::object(
            all.iter().map(|(name, _)| (*name, json!({ "type": type_of(name) }))).collect(),
            &required,
        );
        let (reads, runs) = (method == Method::GET, path.ends_with("}/runs"));
        let annotations = ToolAnnotations::new()
            .read_only(reads)
            .idempotent(reads)
            .destructive(runs)
            .open_world(runs || path.ends_with("/sync"));
        rmcp::model::Tool::new(self.name, self.description, schema)
            .with_title(self.title())
            .with_annotations(annotations)
    }

    /// The method, the target and the body of its request.
    pub(super) fn request(&self, given: &JsonObject) -> Result<(Method, String, Value)> {
        arguments::check(given, &self.define().input_schema)?;
        if let Some((name, _)) =
            given.iter().find(|(name, value)| *value == "" && self.route.contains(&format!("{{{name}}}")))
        {
            return Err(Kind::InvalidRequest.with(format!("`{name}` is empty.")));
        }
        let (method, path, query) = self.parts();
        let among = |names: &'static str| {
            let names = names.split_whitespace().map(|name| name.trim_end_matches('!'));
            names.filter_map(|name| Some((name, given.get(name).filter(|value| !value.is_null())?.clone())))
        };
        let path: String =
            path.split(['{', '}']).map(|part| given.get(part).map_or_else(|| part.into(), encoded)).collect();
        let query: Vec<_> = among(query).map(|(name, value)| format!("{name}={}", encoded(&value))).collect();
        Ok((method, format!("{path}?{}", query.join("&")), among(self.body).collect()))
    }
}
