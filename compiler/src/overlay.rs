//! Applies an OpenAPI Overlay (1.0 or 1.1) to a document.

use serde_json::Value;
use serde_json_path::{JsonPath, PathElement};
use stator_bundle::Warning;
use stator_bundle::text::nearest;

use crate::document::measure;
use crate::{CompileError, Deadline, Limits, Part, STACK_BYTES};

/// A query cannot be interrupted, so one that could visit more values than this is refused.
const MAX_QUERY_COST: f64 = 1e8;
/// How many values an overlay may add, beyond ten times the document.
const FREE_GROWTH: usize = 100_000;

#[derive(Clone, Eq, Ord, PartialEq, PartialOrd)]
enum Step {
    Key(String),
    Index(usize),
}

struct Applier<'a> {
    limits: &'a Limits,
    /// Version 1.1 makes it an error to merge values of different sorts; 1.0 replaces.
    strict: bool,
    size: usize,
    depth: usize,
    max_size: usize,
}

/// Applies each action in turn. An action that matches nothing gives a warning.
pub fn apply(document: &mut Value, overlay: &Value, limits: &Limits) -> Result<Vec<Warning>, CompileError> {
    let deadline = Deadline::after(limits.time);
    let version = crate::openapi::text(&overlay["overlay"]);
    if !["1", "1.0", "1.1"]
        .iter()
        .any(|known| version == *known || (known.len() > 1 && version.starts_with(&format!("{known}."))))
    {
        let reason = match version.as_str() {
            "" => "it has no `overlay` version, so it is not an OpenAPI Overlay".to_owned(),
            _ => format!("version {version} is not supported; 1.0 and 1.1 are"),
        };
        return Err(CompileError::new(Part::Overlay, reason));
    }
    let actions = overlay["actions"]
        .as_array()
        .ok_or_else(|| CompileError::new(Part::Overlay, "`actions` must be a list"))?;
    stacker::grow(STACK_BYTES, || {
        let (size, depth) = measure(document);
        let max_size = (size * 10).min(size + 2_000_000) + FREE_GROWTH;
        let mut applier = Applier { limits, strict: version.starts_with("1.1"), size, depth, max_size };
        let mut warnings = Vec::new();
        for (at, action) in actions.iter().enumerate() {
            deadline.check(Part::Overlay)?;
            let pointer = format!("/actions/{at}");
            match applier.act(document, action) {
                Ok(None) => {}
                Ok(Some(message)) => {
                    warnings.push(Warning { pointer: format!("overlay#{pointer}"), message })
                }
                Err(reason) => return Err(CompileError::at(Part::Overlay, pointer, reason)),
            }
        }
        Ok(warnings)
    })
}

impl Applier<'_> {
    /// Gives a warning when the action does nothing.
    fn act(&mut self, document: &mut Value, action: &Value) -> Result<Option<String>, String> {
        let target = action["target"].as_str().ok_or("an action needs a `target`")?;
        let remove = action["remove"] == true;
        // A trailing `~` selects a key, and removing a key is removing its entry.
        let mut paths =
            self.select(document, target.strip_suffix('~').filter(|_| remove).unwrap_or(target))?;
        if paths.is_empty() {
            return Ok(Some(format!("the target {target} matches nothing")));
        }
        // Deepest and last first, so that no path is shifted by an earlier change.
        paths.sort_by(|a, b| b.cmp(a));
        paths.dedup();
        if remove {
            return paths.iter().try_for_each(|path| delete(document, path)).map(|()| None);
        }
        let update = match (action.get("update"), action.get("copy")) {
            (Some(_), Some(_)) => return Err("an action has `update` or `copy`, not both".into()),
            (Some(update), None) => update.clone(),
            (None, Some(source)) => {
                self.source(document, source.as_str().ok_or("`copy` must be a JSONPath")?)?
            }
            (None, None) => {
                let keys = action.as_object().into_iter().flat_map(|fields| fields.keys());
                let slip = keys
                    .filter(|key| *key != "remove")
                    .find(|key| !nearest(key, ["update", "remove", "copy"], 1).is_empty());
                let hint = slip.map(|key| format!("; is `{key}` misspelt?")).unwrap_or_default();
                return Ok(Some(format!("the action has no `update`, `copy` or `remove: true`{hint}")));
            }
        };
        self.update(document, &paths, &update).map(|()| None)
    }

    fn update(&mut self, document: &mut Value, paths: &[Vec<Step>], update: &Value) -> Result<(), String> {
        let (size, depth) = measure(update);
        self.size = self.size.saturating_add(size.saturating_mul(paths.len()));
        self.depth = self.depth.max(paths.iter().map(Vec::len).max().unwrap_or(0) + depth);
        if self.size > self.max_size {
            return Err("it passes the size limit: the document would grow more than tenfold".into());
        }
        if self.depth > self.limits.nesting {
            return Err(format!("the result passes the nesting limit of {} levels", self.limits.nesting));
        }
        let mut sorts =
            paths.iter().filter_map(|path| follow(document, path).map(|node| sort(node))).collect::<Vec<_>>();
        sorts.dedup();
        if self.strict && sorts.len() > 1 {
            return Err(format!("the target matches both {} and {}", sorts[0], sorts[1]));
        }
        for path in paths {
            match follow(document, path) {
                Some(Value::Array(items)) if !update.is_array() => items.push(update.clone()),
                Some(node) => self.merge(node, update, "the target")?,
                None => {}
            }
        }
        Ok(())
    }

    fn merge(&self, node: &mut Value, update: &Value, name: &str) -> Result<(), String> {
        match (node, update) {
            (Value::Object(fields), Value::Object(changes)) => {
                for (key, change) in changes {
                    match fields.get_mut(key) {
                        Some(field) => self.merge(field, change, &format!("`{key}`"))?,
                        None => drop(fields.insert(key.clone(), change.clone())),
                    }
                }
            }
            (Value::Array(items), Value::Array(more)) => items.extend(more.iter().cloned()),
            (node, _) if self.strict && !node.is_null() && sort(node) != sort(update) => {
                return Err(format!(
                    "{name} is {} and cannot be merged with {}; remove it first",
                    sort(node),
                    sort(update)
                ));
            }
            (node, _) => *node = update.clone(),
        }
        Ok(())
    }

    fn source(&self, document: &mut Value, query: &str) -> Result<Value, String> {
        match self.select(document, query)?.as_slice() {
            [path] => Ok(follow(document, path).cloned().unwrap_or_default()),
            paths => Err(format!("`copy` must match exactly one value, and {query} matches {}", paths.len())),
        }
    }

    fn select(&self, document: &Value, query: &str) -> Result<Vec<Vec<Step>>, String> {
        let bare = without_strings(query);
        if self.cost(&bare) > MAX_QUERY_COST
            || bare.matches(['(', '[']).count() > 64
            || bare.matches('(').count() > 12
        {
            return Err(format!(
                "the JSONPath {query} could pass the compile time limit; make it more specific"
            ));
        }
        let path = JsonPath::parse(query.trim()).map_err(|error| {
            let hint = if bare.contains(['-', '/']) { "; write names with - or / as ['x-name']" } else { "" };
            format!("{query} is not an RFC 9535 JSONPath ({error}){hint}")
        })?;
        let step = |element: &PathElement<'_>| match element {
            PathElement::Name(name) => Step::Key((*name).to_owned()),
            PathElement::Index(index) => Step::Index(*index),
        };
        Ok(path
            .query_located(document)
            .locations()
            .map(|location| location.iter().map(step).collect())
            .collect())
    }

    /// An upper bound on the values that a query visits.
    fn cost(&self, bare: &str) -> f64 {
        let size = self.size as f64;
        let repeats = |selector: &str| {
            let selector = selector.split(']').next().unwrap_or_default();
            selector.matches(',').count() as f64 + 1.0
        };
        let rescans = bare
            .split('$')
            .skip(2)
            .filter(|rest| rest.contains(['*', '?', ':']) || rest.contains(".."))
            .count();
        let descents = bare.matches("..").count().saturating_sub(1);
        let branching: f64 = bare.split('[').skip(1).map(repeats).product();
        size * branching
            * (self.depth as f64 / 2.0).max(1.0).powi(descents as i32)
            * size.powi(rescans as i32)
    }
}

fn without_strings(query: &str) -> String {
    let (mut bare, mut quote, mut escaped) = (String::new(), None, false);
    for c in query.chars() {
        match quote {
            Some(open) if c == open && !escaped => quote = None,
            Some(_) => {}
            None if c == '\'' || c == '"' => quote = Some(c),
            None => bare.push(c),
        }
        escaped = c == '\\' && !escaped;
    }
    bare
}

fn sort(value: &Value) -> &'static str {
    match value {
        Value::Object(_) => "an object",
        Value::Array(_) => "an array",
        _ => "a plain value",
    }
}

fn follow<'a>(document: &'a mut Value, path: &[Step]) -> Option<&'a mut Value> {
    path.iter().try_fold(document, |node, step| match step {
        Step::Key(key) => node.get_mut(key),
        Step::Index(index) => node.get_mut(index),
    })
}

fn delete(document: &mut Value, path: &[Step]) -> Result<(), String> {
    let (last, parent) = path.split_last().ok_or("the whole document cannot be removed")?;
    match (follow(document, parent), last) {
        (Some(Value::Object(fields)), Step::Key(key)) => drop(fields.shift_remove(key)),
        (Some(Value::Array(items)), Step::Index(index)) if *index < items.len() => drop(items.remove(*index)),
        _ => {}
    }
    Ok(())
}
