//! Settles each operation's category, exposure and paging, so that a call only has to read them.

use indexmap::IndexMap;
use stator_bundle::manifest::Manifest;
use stator_bundle::paging::PagingKind;
use stator_bundle::plan::PagePlan;
use stator_bundle::{Api, Category, Operation, Warning};

use crate::lapses::lapse;
use crate::openapi::escape;
use crate::{CompileError, Deadline, Part};

const MAX_LISTED: usize = 50;

pub(crate) fn apply(
    api: &mut Api,
    deadline: Deadline,
    warnings: &mut Vec<Warning>,
) -> Result<(), CompileError> {
    let Api { kind, manifest, operations, types, .. } = api;
    let mut changes: IndexMap<(&str, &str), Vec<String>> = IndexMap::new();
    for operation in operations.iter_mut() {
        deadline.check(Part::Manifest)?;
        let own = operation.category;
        manifest.settle(operation);
        let rules = manifest.patterns_for(operation);
        let decisive = rules.iter().rev().find(|(_, rule)| rule.category.is_some());
        if let Some((pattern, _)) = decisive.filter(|(pattern, _)| pattern.contains('*'))
            && operation.category != own
        {
            let change = format!("{} (was {})", operation.name, own.name());
            changes.entry((*pattern, operation.category.name())).or_default().push(change);
        }
        warnings.extend(check_paging(manifest, operation)?);
        if kind.is_empty() {
            let plan = PagePlan::derive(kind, types, manifest, operation);
            operation.paging = plan.summary(manifest, operation);
        }
    }
    // Ahead of the spec's flaws, of which there can be more than are shown.
    let lists =
        changes.into_iter().map(|((pattern, category), changed)| listing(pattern, category, &changed));
    warnings.splice(..0, lists);
    Ok(())
}

fn check_paging(manifest: &Manifest, operation: &Operation) -> Result<Option<Warning>, CompileError> {
    let rules = manifest.patterns_for(operation);
    let stated = rules.iter().rev().find_map(|(_, rule)| rule.paging.as_ref());
    if operation.category == Category::Read || stated.is_none_or(|paging| paging.kind == PagingKind::None) {
        return Ok(None);
    }
    let reason =
        format!("{} is given paging, which repeats a call, so it needs `category: read` too", operation.name);
    // Earlier releases compile a manifest whose rule goes by the back end's own name, so it is not refused.
    if rules.iter().all(|(pattern, _)| operation.matches_as_method(pattern)) {
        return Err(CompileError::at(Part::Manifest, "operations", reason));
    }
    Ok(Some(lapse("operations", &reason)))
}

/// A wildcard can reach operations that its author never thought of.
fn listing(pattern: &str, category: &str, changed: &[String]) -> Warning {
    let mut names = changed.iter().take(MAX_LISTED).cloned().collect::<Vec<_>>().join(", ");
    if changed.len() > MAX_LISTED {
        names += &format!(", and {} more that `stator compile` lists", changed.len() - MAX_LISTED);
    }
    Warning {
        pointer: format!("manifest#/operations/{}/category", escape(pattern)),
        message: format!("`{pattern}` makes these `{category}`: {names}"),
    }
}
