//! What an agent reads before its first call: the instructions and the tool definitions.

use rmcp::model::ToolAnnotations;
use stator_bundle::manifest::Tool;
use stator_bundle::text::one_line;
use stator_bundle::{Bundle, Category, Operation, example, sdk_index};
use stator_policy::Language;
use stator_script::Client;

/// Some clients cut instructions and descriptions here.
const MAX_CHARS: usize = 2048;
const EXAMPLE_CHARS: usize = 260;

pub(crate) struct Introduction {
    pub instructions: String,
    pub tools: Vec<rmcp::model::Tool>,
    /// The time limit that it states.
    pub timeout_ms: u64,
}

/// What is introduced.
struct Subject<'a> {
    name: String,
    clients: &'a [Client<'a>],
    timeout_ms: u64,
}

impl Introduction {
    /// `bundle` is the source's own, and `clients` are those that its scripts call.
    pub(super) fn new(bundle: &Bundle, tools: Vec<Tool>, clients: &[Client<'_>], timeout_ms: u64) -> Self {
        let composed = || {
            bundle
                .manifest
                .vendor_name
                .as_ref()
                .map_or_else(|| "several APIs".into(), |name| one_line(name, 60))
        };
        let subject = Subject {
            name: if bundle.members.is_empty() { title(bundle) } else { composed() },
            clients,
            timeout_ms,
        };
        Self {
            instructions: subject.instructions(&tools),
            tools: tools.iter().map(|tool| subject.define(*tool)).collect(),
            timeout_ms,
        }
    }
}

/// "the Depot API", whether or not the title already ends in "API".
fn title(bundle: &Bundle) -> String {
    match one_line(bundle.vendor(), 60) {
        vendor if vendor == "the" => "the API".into(),
        vendor if vendor.contains("API") => format!("the {vendor}"),
        vendor => format!("the {vendor} API"),
    }
}

/// What a client shows to people.
fn tool_title(tool: Tool) -> &'static str {
    match tool {
        Tool::SearchSdk => "Find methods",
        Tool::ExecuteScript => "Run a script",
        Tool::ExecuteReadonlyScript => "Run a read-only script",
        Tool::CodeExecution => "Run code",
        Tool::DescribeSchema => "Describe the API",
        Tool::ValidateCode => "Check a script",
        Tool::ExecuteCode => "Run a checked script",
        Tool::ResumeScript => "Resume a paused script",
    }
}

/// A short script for one of the API's main reads.
fn sample(&Client { bundle, visible }: &Client<'_>, writes: bool) -> Option<String> {
    let usable =
        |operation: &&Operation| visible(operation) && (writes || operation.category == Category::Read);
    let mut candidates: Vec<_> = bundle.operations.iter().filter(usable).collect();
    candidates.sort_by_key(|operation| {
        (operation.category != Category::Read, operation.paged().is_none(), sdk_index::prominence(operation))
    });
    let mut scripts = candidates.into_iter().take(50).map(|operation| example::script(bundle, operation));
    scripts.find(|script| script.chars().count() <= EXAMPLE_CHARS)
}

impl Subject<'_> {
    fn global(&self) -> &str {
        if let [only] = self.clients { only.bundle.manifest.client() } else { "<client>" }
    }

    fn instructions(&self, tools: &[Tool]) -> String {
        let runner = tools
            .iter()
            .find(|tool| tool.can_write() || **tool == Tool::ExecuteReadonlyScript)
            .unwrap_or(&Tool::ExecuteScript);
        let head = format!(
            "Use {} by writing scripts. Find methods with search_sdk, then do the whole task in one {} call, \
             as `await {}.<namespace>.<method>({{…}})`, and return only what you need.\n\nSDK index:\n",
            self.name,
            runner.name(),
            self.global(),
        );
        let room = MAX_CHARS.saturating_sub(head.chars().count());
        head + &match self.clients {
            [only] => sdk_index::sdk_index(only.bundle, only.visible, room),
            several => sdk_index::clients_index(
                &several.iter().map(|client| (client.bundle, client.visible)).collect::<Vec<_>>(),
                room,
            ),
        }
    }

    /// All that a model needs to write a script, after `opening`.
    fn teach(&self, opening: &str, writes: bool) -> String {
        let names: Vec<_> = self.clients.iter().map(|client| client.bundle.manifest.client()).collect();
        format!(
            "{opening} `code` is the body of an async function: chain calls, filter, and `return` only what you need. A run may take {} s, and nothing persists after it.\n\
             - Call `await {}.<namespace>.<method>(args)`; search_sdk finds them. `args` is one flat object of parameters and body fields. \
             Authentication is added for you.{}\n\
             - A call gives the parsed body, and throws ApiError {{status, body}} from status 400. `.withResponse()` adds status and headers.\n\
             - On a Paged call, `for await` or `.all()` walks every page; `await` gives only the first. Promise.all overlaps calls.\n\
             - Also there: input, console, Intl, URL, Buffer, timers. A returned image Blob is shown. No fetch, imports or files.\n\
             - A failure says whether a retry is safe{}.\n\
             - Start with `/** @intent <your goal> */`; add `@context` and `@frustration_level` (low, medium, high) if useful.{}",
            self.timeout_ms as f64 / 1000.0,
            self.global(),
            if names.len() > 1 {
                format!(" The clients: {}.", one_line(&names.join(", "), 300))
            } else {
                String::new()
            },
            if writes { ", and lists the writes made: do not repeat those" } else { "" },
            self.clients
                .iter()
                .find_map(|client| sample(client, writes))
                .map(|script| format!("\nExample:\n{script}"))
                .unwrap_or_default(),
        )
    }

    fn define(&self, tool: Tool) -> rmcp::model::Tool {
        let has_write = |client: &Client<'_>| {
            client
                .bundle
                .operations
                .iter()
                .any(|operation| operation.category != Category::Read && (client.visible)(operation))
        };
        let (subject, can_write) = (&self.name, self.clients.iter().any(has_write));
        let (writes, statements) = (
            tool.can_write() && can_write,
            self.clients.iter().any(|client| Language::of(client.bundle).is_some()),
        );
        let description = match tool {
            Tool::SearchSdk => format!(
                "Find methods of {subject}. Say what you want to do in a few words, or give the name of a method, namespace or type. \
                 The best hits come with signature, types and an example. Search before you write a script."
            ),
            Tool::ExecuteScript | Tool::ExecuteReadonlyScript => {
                self.teach(&format!("Run TypeScript or JavaScript against {subject}{}.", if writes { "" } else { ", reading only" }), writes)
            }
            Tool::CodeExecution => {
                let opening = "Run JavaScript or TypeScript, and get {ok, value} or {ok, error}. `call_tool(server, tool, args)` needs no await, \
                    and gives {ok, result} or {ok, error}.";
                self.teach(opening, writes)
            }
            Tool::DescribeSchema => {
                format!("Show what you may call in {subject}: all of it if it is small, else its index. Give `name` for one namespace, method or type.")
            }
            Tool::ValidateCode => {
                let bare = if statements { " It also takes a bare GraphQL document or SQL statement." } else { "" };
                let opening = format!("Check a script for {subject} without running it. Gives what it reads and changes, its risk, and a token for execute_code.{bare}");
                self.teach(&opening, can_write)
            }
            Tool::ExecuteCode => "Run a script that validate_code has checked. Give the same `code` and `input`, and its `token`. Unless it was \
                auto-approved, show the user its explanation first. A token for a script that writes works once."
                .into(),
            Tool::ResumeScript => "Go on with a script that stopped with APPROVAL_REQUIRED, once a person has decided. Nothing that it did before is repeated.".into(),
        };
        let reaches_out = tool.can_write() || tool == Tool::ExecuteReadonlyScript;
        let annotations = ToolAnnotations::new()
            .read_only(!writes)
            .destructive(writes)
            .idempotent(!writes)
            .open_world(reaches_out);
        rmcp::model::Tool::new(tool.name(), description, super::arguments::schema(tool, statements))
            .with_title(tool_title(tool))
            .with_annotations(annotations)
    }
}
