//! Settles each operation's category, exposure and paging, so that a call only has to read them.

use stator_bundle::manifest::Exposure;
use stator_bundle::paging::PagingKind;
use stator_bundle::plan::PagePlan;
use stator_bundle::{Api, Category, Warning};

use crate::{CompileError, Deadline, Part};

pub(crate) fn apply(
    api: &mut Api,
    deadline: Deadline,
    warnings: &mut Vec<Warning>,
) -> Result<(), CompileError> {
    let Api { kind, manifest, operations, types, .. } = api;
    let policy = &manifest.policy;
    for operation in operations.iter_mut() {
        deadline.check(Part::Manifest)?;
        let (mut stated, is_off) = (None, operation.hidden);
        for rule in manifest.rules_for(operation) {
            operation.category = rule.category.unwrap_or(operation.category);
            operation.hidden = is_off || rule.hidden.unwrap_or(operation.hidden);
            stated = rule.paging.as_ref().or(stated);
        }
        let listed = |patterns: &[String]| patterns.iter().any(|pattern| operation.matches(pattern));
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
        if kind.is_empty() {
            let plan = PagePlan::derive(kind, types, manifest, operation);
            operation.paging = plan.summary(manifest, operation);
        }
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
        patterns.filter(|(_, pattern)| !operations.iter().any(|operation| operation.matches(pattern)))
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
