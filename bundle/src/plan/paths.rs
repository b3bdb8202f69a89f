//! How a value fills its place in a path.

use serde::Serialize;

use crate::routes::{parameter_of, template_segments};
use crate::{Category, Operation, Parameter, Types, is_default};

/// What becomes of the slashes in a value.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum Slashes {
    /// They are escaped, and the value is one segment.
    #[default]
    Escaped,
    /// They part segments.
    Kept,
    /// They part segments in a value whose first segment is one of these.
    KeptUnder(Vec<String>),
}

/// How a value fills its place in a path.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct PathRule {
    /// What becomes of its slashes.
    #[serde(skip_serializing_if = "is_default")]
    pub slashes: Slashes,
    /// It stands between single quotes, as an OData string does.
    #[serde(skip_serializing_if = "is_default")]
    pub is_quoted: bool,
    /// It begins the path, so a slash at its start is the path's own.
    #[serde(skip_serializing_if = "is_default")]
    pub is_rooted: bool,
    /// It ends the path, and may end in a slash, as a folder does.
    #[serde(skip_serializing_if = "is_default")]
    pub may_be_folder: bool,
    /// It may be empty, for the top folder.
    #[serde(skip_serializing_if = "is_default")]
    pub may_be_empty: bool,
}

impl PathRule {
    /// The rule for one of `operation`'s path parameters.
    pub fn of(types: &Types, operation: &Operation, parameter: &Parameter) -> Self {
        let template = operation.path.split('#').next().unwrap_or_default();
        let path = template.split('?').next().unwrap_or_default();
        let segments: Vec<&str> = template_segments(path).filter(|segment| !segment.is_empty()).collect();
        let is_own = |segment: &str| {
            let inner = segment.strip_prefix('{').and_then(|rest| rest.strip_suffix('}'));
            inner.is_some_and(|inner| !inner.contains('{') && parameter_of(inner) == parameter.name)
        };
        let slashes = slashes(types, operation, parameter, &segments);
        let spans = slashes != Slashes::Escaped;
        let ends_path = parameter.greedy && segments.last().is_some_and(|last| is_own(last));
        // A write to `items/` with its id missing would reach the whole collection. An object's key,
        // which is written `{key+}`, names a folder that way.
        let is_read = operation.category == Category::Read;
        Self {
            is_quoted: template.contains(&format!("'{{{}}}'", parameter.name)),
            is_rooted: spans && segments.first().is_some_and(|first| is_own(first)) && !path.ends_with("+}"),
            may_be_folder: ends_path && (is_read || path.ends_with("+}")),
            may_be_empty: ends_path && is_read,
            slashes,
        }
    }

    /// Whether the slashes of `value` part segments.
    pub fn keeps_slashes(&self, value: &str) -> bool {
        match &self.slashes {
            Slashes::Escaped => false,
            Slashes::Kept => true,
            Slashes::KeptUnder(roots) => {
                let first = value.trim_start_matches('/').split('/').next().unwrap_or_default();
                roots.iter().any(|root| root == first)
            }
        }
    }
}

fn slashes(types: &Types, operation: &Operation, parameter: &Parameter, segments: &[&str]) -> Slashes {
    if parameter.greedy {
        return Slashes::Kept;
    }
    let shape = types.shape([&parameter.schema]);
    let prose = shape.find(|part| Some(part.description.as_str()).filter(|text| !text.is_empty()));
    let prose = prose.unwrap_or_default();
    if prose.to_lowercase().contains("encoded") {
        return Slashes::Escaped;
    }
    if shape.find(|part| part.bounds.get("pattern")?.as_str()).is_some_and(demands_segments) {
        return Slashes::Kept;
    }
    // Google's resource names follow the version directly. Converted specs have lost their `{+name}`.
    let is_googles = operation.parameters.iter().any(|other| other.name == "$.xgafv");
    let placeholder = format!("{{{}}}", parameter.name);
    let follows_version =
        segments.windows(2).any(|pair| is_version(pair[0]) && pair[1].starts_with(&placeholder));
    if is_googles && follows_version {
        return Slashes::Kept;
    }
    // A segment after the collection's own name is an id, whatever longer name its description spells.
    let mut roots = template_roots(prose);
    roots.retain(|root| !segments.contains(&root.as_str()));
    if roots.is_empty() { Slashes::Escaped } else { Slashes::KeptUnder(roots) }
}

fn is_version(segment: &str) -> bool {
    segment.strip_prefix('v').is_some_and(|rest| rest.starts_with(|c: char| c.is_ascii_digit()))
}

/// Whether a pattern begins with a word and a slash, as `^sites/[^/]+$` does. Other patterns with slashes,
/// such as those of ARNs and of `owner/name`, are of values that APIs want escaped.
fn demands_segments(pattern: &str) -> bool {
    let pattern = pattern.replace("\\/", "/");
    let start = pattern.trim_start_matches(['^', '/']).trim_start_matches("(?:").trim_start_matches('(');
    let is_word = |c: char| c.is_ascii_alphabetic() || "|)".contains(c);
    start.split_once('/').is_some_and(|(first, _)| !first.is_empty() && first.chars().all(is_word))
}

/// The first words of the resource names that prose spells, like `projects` in `projects/{project}/…`.
fn template_roots(prose: &str) -> Vec<String> {
    let mut roots = Vec::new();
    for word in prose.split(|c: char| c.is_whitespace() || "`\"'(),=".contains(c)) {
        let Some((first, rest)) = word.trim_start_matches('/').split_once('/') else { continue };
        let is_template = rest.starts_with(['{', '*', '[', '<', '$']);
        let is_word = !first.is_empty() && first.chars().all(|c| c.is_ascii_alphabetic());
        if is_template && is_word && !roots.iter().any(|root| root == first) {
            roots.push(first.to_owned());
        }
    }
    roots
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_pattern_of_a_resource_name_demands_segments() {
        for pattern in ["^sites/[^/]+/docks/[^/]+$", r"^\/subscriptions\/.+", "^(folders|projects)/[^/]+$"] {
            assert!(demands_segments(pattern), "{pattern}");
        }
        for pattern in ["^[^/]+$", "^arn:aws:iam::\\d+:role/.+", "[a-z]+(/[a-z]+)*", "/^[a-z]+$/"] {
            assert!(!demands_segments(pattern), "{pattern}");
        }
    }

    #[test]
    fn prose_gives_the_roots_of_the_names_that_it_spells() {
        let prose = "Format is `projects/{project}/topics/{topic}` or folders/*, and/or https://x/{y}.";
        assert_eq!(template_roots(prose), ["projects", "folders"]);
    }
}
