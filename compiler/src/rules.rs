//! Settles each operation's category, exposure and paging, so that a call only has to read them.

use stator_bundle::manifest::Exposure;
use stator_bundle::paging::PagingKind;
use stator_bundle::{Api, Category, Operation, Warning};

use crate::{CompileError, Deadline, Part};

pub(crate) fn apply(
    api: &mut Api,
    deadline: Deadline,
    warnings: &mut Vec<Warning>,
) -> Result<(), CompileError> {
    let Api { kind, manifest, operations, types, .. } = api;
    let policy = &manifest.policy;
    // The more specific rule has the last word, wherever it is written.
    let mut rules: Vec<_> = manifest.operations.iter().collect();
    rules.sort_by_key(|(pattern, _)| (!pattern.contains('*'), pattern.replace('*', "").len()));
    for operation in operations.iter_mut() {
        deadline.check(Part::Manifest)?;
        let (mut stated, is_off) = (None, operation.hidden);
        for (_, rule) in rules.iter().filter(|(pattern, _)| matches(pattern, operation)).collect::<Vec<_>>() {
            operation.category = rule.category.unwrap_or(operation.category);
            operation.hidden = is_off || rule.hidden.unwrap_or(operation.hidden);
            stated = rule.paging.as_ref().or(stated);
        }
        let listed = |patterns: &[String]| patterns.iter().any(|pattern| matches(pattern, operation));
        let exposed = match policy.exposure {
            Exposure::Full | Exposure::Custom => true,
            Exposure::ReadOnly => operation.category == Category::Read,
            Exposure::Allowlist => listed(&policy.allow),
        };
        let (blocked, gated) = (listed(&policy.block), listed(&policy.approve));
        operation.hidden |= !exposed || blocked;
        operation.gated = gated || policy.approve.iter().any(|entry| entry == operation.category.name());
        if stated.is_some_and(|paging| paging.kind != PagingKind::None)
            && operation.category != Category::Read
        {
            let reason = format!(
                "{} is given paging, which repeats a call, so it needs `category: read` too",
                operation.name
            );
            return Err(CompileError::at(Part::Manifest, "operations", reason));
        }
        operation.paging = match stated {
            _ if !kind.is_empty() => None,
            Some(paging) => Some(crate::paging::complete(types, operation, paging.clone())),
            None => crate::paging::detect(types, operation),
        };
    }
    let patterns = (manifest.operations.keys().map(|pattern| ("operations", pattern)))
        .chain(policy.allow.iter().map(|pattern| ("policy/allow", pattern)))
        .chain(policy.block.iter().map(|pattern| ("policy/block", pattern)))
        .chain(
            policy
                .approve
                .iter()
                .filter(|entry| !matches!(entry.as_str(), "read" | "write" | "delete" | "admin"))
                .map(|pattern| ("policy/approve", pattern)),
        );
    for (key, pattern) in
        patterns.filter(|(_, pattern)| !operations.iter().any(|operation| matches(pattern, operation)))
    {
        deadline.check(Part::Manifest)?;
        let near = stator_bundle::text::nearest(
            pattern,
            operations.iter().map(|operation| operation.name.as_str()),
            1,
        );
        let hint = near.first().map(|name| format!("; did you mean `{name}`?")).unwrap_or_default();
        warnings.push(Warning {
            pointer: format!("manifest#/{key}"),
            message: format!("`{pattern}` matches no operation{hint}"),
        });
    }
    Ok(())
}

/// A pattern is a method's name or `METHOD /path`, in which `*` stands for any text.
fn matches(pattern: &str, operation: &Operation) -> bool {
    match pattern.trim().split_once(' ') {
        Some((method, path)) => {
            glob(&method.to_ascii_uppercase(), &operation.method)
                && matches_path(path.trim(), &operation.path)
        }
        None => glob(pattern.trim(), &operation.name),
    }
}

/// Also as the spec wrote the path: with `:id`, or without the number that tells a repeated path apart.
fn matches_path(pattern: &str, path: &str) -> bool {
    let unnumbered =
        path.rsplit_once('#').filter(|(_, mark)| mark.parse::<usize>().is_ok()).map(|(path, _)| path);
    let braced = || {
        let segments = pattern
            .split('/')
            .map(|one| one.strip_prefix(':').map_or_else(|| one.into(), |name| format!("{{{name}}}")));
        segments.collect::<Vec<_>>().join("/")
    };
    [path]
        .into_iter()
        .chain(unnumbered)
        .any(|path| glob(pattern, path) || (pattern.contains("/:") && glob(&braced(), path)))
}

fn glob(pattern: &str, text: &str) -> bool {
    let Some((head, pattern)) = pattern.split_once('*') else { return pattern == text };
    let (middle, tail) = pattern.rsplit_once('*').unwrap_or(("", pattern));
    let inner = text.strip_prefix(head).and_then(|rest| rest.strip_suffix(tail));
    inner.is_some_and(|inner| {
        middle.split('*').try_fold(inner, |rest, piece| Some(rest.split_once(piece)?.1)).is_some()
    })
}

#[cfg(test)]
mod tests {
    use super::{glob, matches_path};

    #[test]
    fn a_path_matches_as_the_spec_wrote_it() {
        assert!(matches_path("/items/:id", "/items/{id}") && matches_path("/items", "/items#3"));
        assert!(!matches_path("/items/:id", "/items/{key}") && !matches_path("/", "/#Action=List"));
    }

    #[test]
    fn a_star_stands_for_any_text() {
        assert!(glob("/*/filter", "/flows/runs/filter"));
        assert!(glob("*", "") && glob("a*b*c", "abc") && glob("bins.*", "bins.list"));
        assert!(!glob("a*a", "a") && !glob("bins.*", "racks.list") && !glob("a*b*c", "acb"));
    }
}
