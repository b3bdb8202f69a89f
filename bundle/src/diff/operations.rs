//! Compares two versions of one operation, down to its schemas.

use std::collections::BTreeSet;

use super::schemas::{Graph, Place};
use super::{BOTH, Break, Finding, SAFE, SDK, WIRE, security, wire_route};
use crate::arguments::parameter_named;
use crate::{Api, Category, Content, Direction, Location, Media, Operation, Parameter, Response, Schema};

pub(super) struct Comparer<'a> {
    old: &'a Api,
    new: &'a Api,
    new_names: &'a BTreeSet<&'a str>,
    graph: Graph<'a>,
    findings: Vec<Finding>,
    roots: Vec<usize>,
}

impl<'a> Comparer<'a> {
    pub(super) fn new(old: &'a Api, new: &'a Api, new_names: &'a BTreeSet<&'a str>) -> Self {
        Self {
            old,
            new,
            new_names,
            graph: Graph::new(&old.types, &new.types),
            findings: Vec::new(),
            roots: Vec::new(),
        }
    }

    pub(super) fn compare(&mut self, old: &'a Operation, new: &'a Operation) -> Vec<Finding> {
        self.identity(old, new);
        self.parameters(old, new);
        self.body(old, new);
        self.responses(old, new);
        let mut findings = std::mem::take(&mut self.findings);
        findings.extend(security::compare((self.old, old), (self.new, new)));
        findings.extend(self.graph.findings_from(std::mem::take(&mut self.roots)));
        let mut seen = std::collections::HashSet::new();
        findings.retain(|finding| seen.insert(finding.message.clone()));
        findings
    }

    fn note(&mut self, kind: &'static str, breaks: &'static [Break], message: String) {
        self.findings.push(Finding::new(kind, breaks, message));
    }

    fn schema(&mut self, old: &'a Schema, new: &'a Schema, direction: Direction, place: Place) {
        self.roots.push(self.graph.node(vec![old], vec![new], direction, place));
    }

    fn identity(&mut self, old: &Operation, new: &Operation) {
        if old.name != new.name {
            let reused = if self.new_names.contains(old.name.as_str()) {
                ", and the old name means another operation"
            } else {
                ""
            };
            self.note(
                "operation-renamed",
                SDK,
                format!("{} is now called {}{reused}.", old.route(), new.name),
            );
        }
        if wire_route(old) != wire_route(new) {
            self.note("operation-moved", WIRE, format!("{} moved to {}.", old.route(), new.route()));
        }
        if old.server != new.server {
            let server = new.server.as_deref().unwrap_or("the base URL");
            self.note("server-changed", SAFE, format!("The operation is now served by {server}."));
        }
        if old.category != new.category {
            let fewer_callers = old.category == Category::Read || new.category == Category::Admin;
            let message =
                format!("The category changed from {} to {}.", old.category.name(), new.category.name());
            self.note("operation-category-changed", if fewer_callers { SDK } else { SAFE }, message);
        }
        match (old.hidden, new.hidden) {
            (false, true) => {
                self.note("operation-hidden", SDK, "The policy now keeps scripts from the operation.".into())
            }
            (true, false) => {
                self.note("operation-exposed", SAFE, "The policy now lets scripts call the operation.".into())
            }
            _ => {}
        }
        // Agents read these texts, so a new one is reviewed like any other change.
        if (&old.summary, &old.description) != (&new.summary, &new.description) {
            let text = crate::text::one_line(&format!("{} {}", new.summary, new.description), 400);
            self.note("operation-described", SAFE, format!("The description now reads: {text}"));
        }
        if new.gated != old.gated {
            let message =
                if new.gated { "Calls now wait for a person." } else { "Calls no longer wait for a person." };
            self.note("operation-approval-changed", SAFE, message.into());
        }
        if new.deprecated && !old.deprecated {
            self.note("operation-deprecated", SAFE, "The operation is now deprecated.".into());
        }
    }

    fn parameters(&mut self, old: &'a Operation, new: &'a Operation) {
        let mut unmatched: Vec<&Parameter> = new.parameters.iter().collect();
        for before in &old.parameters {
            let label = label(before);
            let at = unmatched.iter().position(|after| same_on_wire((old, before), (new, after)));
            if let Some(after) = at.map(|at| unmatched.remove(at)) {
                if before.name != after.name && before.location == Location::Path {
                    self.note(
                        "parameter-renamed",
                        SDK,
                        format!("The {label} is now called `{}`.", after.name),
                    );
                }
                self.parameter(before, after, Direction::Request, label);
            } else if let Some(after) =
                parameter_named(new, &before.name).filter(|after| unmatched.contains(after))
            {
                unmatched.retain(|other| *other != after);
                self.note(
                    "parameter-moved",
                    WIRE,
                    format!("The {label} moved to the {}.", after.location.name()),
                );
                self.schema(&before.schema, &after.schema, Direction::Request, Place::root(label));
            } else {
                self.note("parameter-removed", BOTH, format!("The {label} was removed."));
            }
        }
        for after in unmatched {
            let (breaks, sort) = if after.required { (BOTH, "required") } else { (SAFE, "optional") };
            // A script's flat argument goes to the parameter of that name that comes first.
            let body = self.old.types.shape(old.request_content().map(|content| &content.schema));
            let was_taken = parameter_named(old, &after.name).is_some()
                || self.old.types.fields(&body, Direction::Request).contains_key(after.name.as_str());
            if !after.required && was_taken && parameter_named(new, &after.name) == Some(after) {
                self.note(
                    "parameter-added",
                    SDK,
                    format!("The optional {} was added, and takes the argument of that name.", label(after)),
                );
                continue;
            }
            self.note("parameter-added", breaks, format!("The {sort} {} was added.", label(after)));
        }
    }

    fn parameter(&mut self, old: &'a Parameter, new: &'a Parameter, direction: Direction, label: String) {
        if old.required != new.required {
            let breaks = if new.required == (direction == Direction::Request) { BOTH } else { SAFE };
            let (kind, now) = if new.required {
                ("parameter-required", "required")
            } else {
                ("parameter-optional", "optional")
            };
            self.note(kind, breaks, format!("The {label} is now {now}."));
        }
        let (before, after) = (&old.encoding, &new.encoding);
        if (before.style, before.explode, &before.media_type)
            != (after.style, after.explode, &after.media_type)
        {
            let breaks = if direction == Direction::Request { WIRE } else { BOTH };
            self.note(
                "parameter-style-changed",
                breaks,
                format!("The {label} is now written in another style."),
            );
        }
        if before.allow_reserved && !after.allow_reserved {
            self.note(
                "parameter-style-changed",
                WIRE,
                format!("The {label} no longer allows reserved characters."),
            );
        }
        self.schema(&old.schema, &new.schema, direction, Place::text(label));
    }

    fn body(&mut self, old: &'a Operation, new: &'a Operation) {
        match (&old.body, &new.body) {
            (None, None) => {}
            (Some(_), None) => {
                self.note("request-body-removed", BOTH, "The request body was removed.".into())
            }
            (None, Some(body)) if body.required => {
                self.note("request-body-added", BOTH, "A required request body was added.".into())
            }
            (None, Some(_)) => {
                self.note("request-body-added", SAFE, "An optional request body was added.".into())
            }
            (Some(before), Some(after)) => {
                match (before.required, after.required) {
                    (false, true) => {
                        self.note("request-body-required", BOTH, "The request body is now required.".into())
                    }
                    (true, false) => {
                        self.note("request-body-optional", SAFE, "The request body is now optional.".into())
                    }
                    _ => {}
                }
                self.contents(&before.content, &after.content, Direction::Request, "request body");
            }
        }
    }

    fn contents(&mut self, old: &'a [Content], new: &'a [Content], direction: Direction, label: &str) {
        let covers = |a: &Content, b: &Content| {
            let (a, b) = (Media::essence(&a.media_type), Media::essence(&b.media_type));
            a == b || a == "*/*" || a.strip_suffix('*').is_some_and(|family| b.starts_with(family))
        };
        for (at, before) in old.iter().enumerate() {
            let exact = new.iter().find(|after| covers(after, before) && covers(before, after));
            let wider = || {
                new.iter().find(|after| {
                    covers(after, before) || (direction == Direction::Response && covers(before, after))
                })
            };
            if let Some(after) = exact.or_else(wider) {
                if direction == Direction::Request && before.encoding != after.encoding {
                    let differs = before
                        .encoding
                        .iter()
                        .find(|(name, was)| after.encoding.get(*name).is_some_and(|is| is != *was));
                    if let Some((name, _)) = differs {
                        self.note(
                            "encoding-changed",
                            WIRE,
                            format!("The field `{name}` of the {label} is now written in another style."),
                        );
                    }
                }
                self.schema(&before.schema, &after.schema, direction, Place::root(label.to_owned()));
                continue;
            }
            // Scripts use the first form only, and never see how a structure was encoded.
            let structured = |content: &&Content| content.media() <= Media::Multipart;
            let successor = new.first().filter(|after| {
                after.media() == before.media() || (structured(after) && structured(&before))
            });
            let breaks = if at > 0 || successor.is_some() { WIRE } else { BOTH };
            self.note(
                "media-type-removed",
                breaks,
                format!("The {label} can no longer be {}.", before.media_type),
            );
            if let Some(after) = successor.filter(|_| at == 0) {
                self.schema(&before.schema, &after.schema, direction, Place::root(label.to_owned()));
            }
        }
        for after in new.iter().filter(|after| !old.iter().any(|before| covers(before, after))) {
            self.note("media-type-added", SAFE, format!("The {label} can now be {}.", after.media_type));
        }
    }

    fn responses(&mut self, old: &'a Operation, new: &'a Operation) {
        let find = |operation: &'a Operation, status: &str| {
            let in_range = |response: &&Response| {
                let other = response.status.as_str();
                other.get(..1) == status.get(..1) && (other.ends_with("XX") || status.ends_with("XX"))
            };
            (operation.responses.iter().find(|response| response.status == status))
                .or(operation.responses.iter().find(in_range))
        };
        for before in &old.responses {
            let status = &before.status;
            match find(new, status) {
                Some(after) => self.response(before, after),
                None if status.starts_with('2') => {
                    // A script gets the body whatever the status, so what matters to it is the successor.
                    let successor = new.successes().find(|after| find(old, &after.status).is_none());
                    self.note("status-removed", WIRE, format!("The success status {status} was removed."));
                    successor.into_iter().for_each(|after| self.response(before, after));
                }
                None => {
                    self.note("status-removed", SAFE, format!("The status {status} is no longer documented."))
                }
            }
        }
        for after in new.responses.iter().filter(|after| find(old, &after.status).is_none()) {
            self.note("status-added", SAFE, format!("The status {} was added.", after.status));
        }
    }

    fn response(&mut self, old: &'a Response, new: &'a Response) {
        let label = format!("{} response", new.status);
        self.contents(&old.content, &new.content, Direction::Response, &label);
        let find =
            |headers: &'a [Parameter], name: &str| headers.iter().find(|h| h.name.eq_ignore_ascii_case(name));
        for before in &old.headers {
            let label = format!("header `{}` of the {label}", before.name);
            match find(&new.headers, &before.name) {
                Some(after) => self.parameter(before, after, Direction::Response, label),
                None => self.note("response-header-removed", BOTH, format!("The {label} was removed.")),
            }
        }
        for after in new.headers.iter().filter(|after| find(&old.headers, &after.name).is_none()) {
            self.note(
                "response-header-added",
                SAFE,
                format!("The header `{}` was added to the {label}.", after.name),
            );
        }
    }
}

fn label(parameter: &Parameter) -> String {
    format!("{} parameter `{}`", parameter.location.name(), parameter.name)
}

/// Path parameters are told apart by position, and headers whatever their case.
fn same_on_wire((old, before): (&Operation, &Parameter), (new, after): (&Operation, &Parameter)) -> bool {
    let position = |operation: &Operation, parameter: &Parameter| {
        let mut names = operation.path.split('{').skip(1).filter_map(|rest| rest.split('}').next());
        names.position(|name| name.trim_matches(['+', '*']) == parameter.name)
    };
    before.location == after.location
        && match before.location {
            Location::Path if wire_route(old) == wire_route(new) => {
                position(old, before) == position(new, after)
            }
            Location::Header => before.name.eq_ignore_ascii_case(&after.name),
            _ => before.name == after.name,
        }
}
