//! The operations and arguments that Cedar policies name, so that they can be held against a bundle.

use cedar_policy::PolicySet;
use serde_json::Value;
use stator_bundle::Operation;

use crate::Cedar;

/// Cedar's parser recurses.
const STACK_BYTES: usize = 256 << 20;
const ATTRIBUTES: [&str; 4] = ["name", "namespace", "method", "path"];

/// What one policy names.
#[derive(Debug)]
pub struct Mentions {
    /// As a denial names the policy.
    pub policy: String,
    /// Each text that it compares an operation with.
    pub comparisons: Vec<Comparison>,
    /// The steps to each argument that it reads, under `context.arguments` or `context.decimals`.
    pub arguments: Vec<Vec<String>>,
    scope: Scope,
}

/// A text that an attribute of `resource` is compared with.
#[derive(Debug, PartialEq)]
pub struct Comparison {
    /// `name`, `namespace`, `method` or `path`.
    pub attribute: &'static str,
    /// The text between the wildcards of `like`. Any other comparison has one piece.
    pub pieces: Vec<String>,
}

/// The operations that a policy can apply to. What is not understood rules none out.
#[derive(Debug)]
enum Scope {
    One(Comparison),
    All(Vec<Scope>),
    Any(Vec<Scope>),
}

impl Mentions {
    /// Nothing, for policies that cannot be used.
    pub fn read(text: &str) -> Vec<Self> {
        // This holds the text to the bounds within which it is safe to parse.
        if Cedar::parse(text).is_err() {
            return Vec::new();
        }
        stacker::grow(STACK_BYTES, || read_bounded(text))
    }

    /// Whether the policy can apply to `operation`.
    pub fn may_apply_to(&self, operation: &Operation) -> bool {
        self.scope.includes(operation)
    }
}

impl Comparison {
    /// The attribute of `operation` that is compared.
    pub fn subject<'a>(&self, operation: &'a Operation) -> &'a str {
        match self.attribute {
            "namespace" => operation.namespace(),
            "method" => &operation.method,
            "path" => &operation.path,
            _ => &operation.name,
        }
    }

    /// Whether `operation` has that text.
    pub fn holds_for(&self, operation: &Operation) -> bool {
        let text = self.subject(operation);
        let [head, middle @ .., tail] = self.pieces.as_slice() else { return self.pieces == [text] };
        let inner = text.strip_prefix(head.as_str()).and_then(|rest| rest.strip_suffix(tail.as_str()));
        let rest = inner.and_then(|inner| {
            middle.iter().try_fold(inner, |rest, piece| Some(rest.split_once(piece.as_str())?.1))
        });
        rest.is_some()
    }
}

impl Scope {
    fn of(node: &Value) -> Self {
        let sides = |pair: &Value| vec![Self::of(&pair["left"]), Self::of(&pair["right"])];
        if let Some(pair) = node.get("&&") {
            return Self::All(sides(pair));
        }
        if let Some(pair) = node.get("||") {
            return Self::Any(sides(pair));
        }
        let comparisons = compared(node);
        if comparisons.is_empty() || node.get("!=").is_some() {
            return Self::All(Vec::new());
        }
        Self::Any(comparisons.into_iter().map(Self::One).collect())
    }

    fn includes(&self, operation: &Operation) -> bool {
        match self {
            Self::One(comparison) => comparison.holds_for(operation),
            Self::All(parts) => parts.iter().all(|part| part.includes(operation)),
            Self::Any(parts) => parts.iter().any(|part| part.includes(operation)),
        }
    }
}

fn read_bounded(text: &str) -> Vec<Mentions> {
    let Ok(policies) = text.parse::<PolicySet>() else { return Vec::new() };
    let mut all = Vec::new();
    for policy in policies.policies() {
        let Ok(tree) = policy.to_json() else { continue };
        let head = &tree["resource"];
        let head = head.get("in").unwrap_or(head);
        let mut scopes: Vec<_> = operation_named(&head["entity"]).map(Scope::One).into_iter().collect();
        for clause in items(&tree["conditions"]).filter(|clause| clause["kind"] == "when") {
            scopes.push(Scope::of(&clause["body"]));
        }
        let mut found = Mentions {
            policy: policy.annotation("id").map_or_else(|| policy.id().to_string(), Into::into),
            comparisons: operation_named(&head["entity"]).into_iter().collect(),
            arguments: Vec::new(),
            scope: Scope::All(scopes),
        };
        gather(&tree["conditions"], &mut found);
        all.push(found);
    }
    // A set has no order, and the same text must give the same warnings.
    all.sort_by(|a, b| a.policy.cmp(&b.policy));
    all
}

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

fn operation_named(entity: &Value) -> Option<Comparison> {
    let entity = entity.get("__entity").unwrap_or(entity);
    let name = entity["id"].as_str().filter(|_| entity["type"] == "Operation")?;
    Some(Comparison { attribute: "name", pieces: vec![name.into()] })
}

/// `context.arguments.id` and `context.arguments has id` both give the variable and its two steps.
fn steps(node: &Value) -> Option<Vec<&str>> {
    if let Some(variable) = node["Var"].as_str() {
        return Some(vec![variable]);
    }
    let access = node.get(".").or(node.get("has"))?;
    let mut path = steps(&access["left"])?;
    path.extend(access["attr"].as_str());
    path.extend(items(&access["attr"]).filter_map(Value::as_str));
    Some(path)
}

fn attribute(node: &Value) -> Option<&'static str> {
    let path = steps(node)?;
    ATTRIBUTES.into_iter().find(|name| path == ["resource", *name])
}

/// What `node` itself compares the resource with.
fn compared(node: &Value) -> Vec<Comparison> {
    if let Some(attribute) = attribute(&node["like"]["left"]) {
        let mut pieces = vec![String::new()];
        for element in items(&node["like"]["pattern"]) {
            match (element["Literal"].as_str(), pieces.last_mut()) {
                (Some(text), Some(piece)) => piece.push_str(text),
                _ => pieces.push(String::new()),
            }
        }
        return vec![Comparison { attribute, pieces }];
    }
    let Some(pair) = ["==", "!=", "in", "contains"].into_iter().find_map(|operator| node.get(operator))
    else {
        return Vec::new();
    };
    let mut found = Vec::new();
    for (subject, other) in [(&pair["left"], &pair["right"]), (&pair["right"], &pair["left"])] {
        for literal in items(&other["Set"]).chain([other]).map(|one| &one["Value"]) {
            if subject["Var"] == "resource" {
                found.extend(operation_named(literal));
            } else if let (Some(attribute), Some(text)) = (attribute(subject), literal.as_str()) {
                found.push(Comparison { attribute, pieces: vec![text.into()] });
            }
        }
    }
    found
}

fn gather(node: &Value, found: &mut Mentions) {
    found.comparisons.extend(compared(node));
    if let Some(["context", "arguments" | "decimals", path @ ..]) = steps(node).as_deref() {
        let path: Vec<String> = path.iter().map(|step| (*step).into()).collect();
        if !path.is_empty() && !found.arguments.contains(&path) {
            found.arguments.push(path);
        }
        return;
    }
    let fields = node.as_object().into_iter().flat_map(|fields| fields.values());
    fields.chain(items(node)).for_each(|child| gather(child, found));
}

#[cfg(test)]
mod tests {
    use super::*;

    fn policy(text: &str) -> Mentions {
        stacker::grow(STACK_BYTES, || read_bounded(text)).remove(0)
    }

    fn when(condition: &str) -> Mentions {
        policy(&format!("forbid(principal, action, resource) when {{ {condition} }};"))
    }

    fn applies(found: &Mentions) -> [bool; 2] {
        ["users.get", "bins.list"]
            .map(|name| found.may_apply_to(&Operation { name: name.into(), ..Operation::default() }))
    }

    #[test]
    fn an_operation_is_found_however_it_is_compared() {
        for found in [
            policy(r#"forbid(principal, action, resource == Operation::"users.get");"#),
            policy(r#"forbid(principal, action, resource in Operation::"users.get");"#),
            when(r#"resource in [Operation::"users.get"]"#),
            when(r#"principal.name == "ci" && "users.get" == resource.name"#),
            when(r#"["users.get"].contains(resource.name)"#),
            when(r#"resource.name like "u*s.*t""#),
            when(r#"resource.namespace == "users""#),
        ] {
            assert_eq!((found.comparisons.len(), applies(&found)), (1, [true, false]), "{found:?}");
        }
        for found in [when(r#"resource.name != "users.get""#), when(r#"resource.name == "a.b" || true"#)] {
            assert_eq!((found.comparisons.len(), applies(&found)), (1, [true, true]), "{found:?}");
        }
    }

    #[test]
    fn an_argument_is_found_however_it_is_read() {
        for (condition, path) in [
            ("context.arguments has force", "force"),
            (r#"context.arguments["x-id"] == 1"#, "x-id"),
            (r#"context.decimals.amount.lessThan(decimal("1.0"))"#, "amount"),
            ("context.arguments.owner has name", "owner/name"),
            ("context has arguments.id", "id"),
        ] {
            let paths: Vec<_> = when(condition).arguments.iter().map(|steps| steps.join("/")).collect();
            assert_eq!(paths, [path], "{condition}");
        }
    }
}
