//! The names that a manifest chooses, with `naming` and `operations.*.name`.

use stator_bundle::manifest::Naming;
use stator_bundle::text::{is_identifier, quote};
use stator_bundle::{Api, Operation, Warning, kinds};

use super::MAX_NAME_CHARS;
use super::short::short_names;
use crate::lapses::lapse;
use crate::{CompileError, Deadline, Part};

/// A name of more characters counts as long.
const LONG_NAME: usize = 35;

pub(crate) fn apply(
    api: &mut Api,
    deadline: Deadline,
    warnings: &mut Vec<Warning>,
) -> Result<(), CompileError> {
    let mut warn = |message| warnings.push(Warning { pointer: "manifest#/naming".into(), message });
    // Only `short` is stored, so that a bundle with the default names opens in every release.
    match (api.manifest.naming.take(), api.kind == kinds::HTTP) {
        (Some(Naming::Short), true) => {
            api.manifest.naming = Some(Naming::Short);
            let names = short_names(&api.operations);
            for (operation, name) in api.operations.iter_mut().zip(names) {
                rename(operation, name);
            }
        }
        (Some(Naming::Short), false) => {
            warn("`naming: short` is for OpenAPI specs, so these methods keep their own names".into());
        }
        (None, true) => suggestion(&api.operations).into_iter().for_each(warn),
        _ => {}
    }
    let unmatched = apply_stated(api, deadline)?;
    for (pattern, stated) in unmatched {
        deadline.check(Part::Manifest)?;
        // Earlier releases compile such a manifest, so it is not refused.
        if let Err(why) = apply_by_own_name(api, &pattern, &stated) {
            warnings.push(lapse("operations", &format!("`{pattern}` renames nothing: {why}")));
        }
    }
    check_cedar(api, warnings)
}

fn rename(operation: &mut Operation, name: String) {
    if operation.name != name {
        operation.other_names.retain(|other| *other != name);
        operation.other_names.push(std::mem::replace(&mut operation.name, name));
    }
}

/// Advice, where a third of the names are long and short ones would save a quarter of their text.
fn suggestion(operations: &[Operation]) -> Option<String> {
    let long = operations.iter().filter(|operation| operation.name.len() > LONG_NAME).count();
    if long < 3 || long * 3 < operations.len() {
        return None;
    }
    let names = short_names(operations);
    let before: usize = operations.iter().map(|operation| operation.name.len()).sum();
    let after: usize = names.iter().map(String::len).sum();
    if after * 4 > before * 3 {
        return None;
    }
    let (operation, short) = (operations.iter().zip(&names)).find(|(operation, short)| {
        operation.name.len() > LONG_NAME && short.len() * 4 <= operation.name.len() * 3
    })?;
    Some(format!(
        "{long} of {} method names are over {LONG_NAME} characters; with `naming: short` in the manifest, {} \
         would be {short}. `naming: full` keeps them without this warning",
        operations.len(),
        operation.name
    ))
}

/// Gives each pattern that matches no method, with the name that it states.
fn apply_stated(api: &mut Api, deadline: Deadline) -> Result<Vec<(String, String)>, CompileError> {
    let Api { manifest, operations, .. } = api;
    let error = |pattern: &str, reason: String| {
        CompileError::at(Part::Manifest, format!("operations.{pattern}.name"), reason)
    };
    // All patterns are matched before any name changes, so that their order does not matter.
    let mut renames: Vec<(usize, String, &str)> = Vec::new();
    let mut unmatched = Vec::new();
    for (pattern, rule) in &manifest.operations {
        let Some(stated) = &rule.name else { continue };
        deadline.check(Part::Manifest)?;
        check_spelling(stated).map_err(|reason| error(pattern, reason))?;
        let mut matching =
            operations.iter().enumerate().filter(|(_, operation)| operation.matches_as_method(pattern));
        let Some((at, operation)) = matching.next() else {
            unmatched.push((pattern.clone(), stated.clone()));
            continue;
        };
        if let Some((_, second)) = matching.next() {
            let both = format!("{} and {}", operation.route(), second.route());
            return Err(error(
                pattern,
                format!("a name is for one operation, and this pattern matches {both}"),
            ));
        }
        let name = full_name(operation, stated);
        if let Some((_, other, _)) = renames.iter().find(|(same, other, _)| *same == at && *other != name) {
            return Err(error(
                pattern,
                format!("another rule already names {} `{other}`", operation.route()),
            ));
        }
        renames.push((at, name, pattern));
    }
    for (at, name, pattern) in renames {
        deadline.check(Part::Manifest)?;
        let has_name = |other: &Operation| other.name == name || other.other_names.contains(&name);
        let owner = operations.iter().enumerate().find(|(place, other)| *place != at && has_name(other));
        if let Some((_, owner)) = owner {
            return Err(error(pattern, format!("`{name}` is already a name of {}", owner.route())));
        }
        rename(&mut operations[at], name);
    }
    for (pattern, _) in &unmatched {
        if let Some(operation) = operations.iter().find(|operation| operation.matches_as_method(pattern)) {
            return Err(error(pattern, format!("another rule already names {}", operation.route())));
        }
    }
    Ok(unmatched)
}

fn full_name(operation: &Operation, stated: &str) -> String {
    if stated.contains('.') { stated.into() } else { format!("{}.{stated}", operation.namespace()) }
}

fn apply_by_own_name(api: &mut Api, pattern: &str, stated: &str) -> Result<(), String> {
    let Api { manifest, operations, .. } = api;
    let mut matching = operations.iter().enumerate().filter(|(_, operation)| operation.matches(pattern));
    let Some((at, operation)) = matching.next() else { return Ok(()) };
    if matching.next().is_some() {
        return Err("a name is for one operation, and it matches several".into());
    }
    let name = full_name(operation, stated);
    if name == operation.name {
        return Ok(());
    }
    if manifest.rules_for(operation).iter().filter(|rule| rule.name.is_some()).count() > 1 {
        return Err(format!("another rule also names {}", operation.route()));
    }
    if let Some(owner) =
        operations.iter().find(|other| other.name == name || other.other_names.contains(&name))
    {
        return Err(format!("`{name}` is already a name of {}", owner.route()));
    }
    if manifest.policy.cedar.as_ref().is_some_and(|policies| policies.contains(&quote(&operation.name))) {
        return Err(format!("a Cedar policy names `{}`", operation.name));
    }
    rename(&mut operations[at], name);
    Ok(())
}

fn check_spelling(name: &str) -> Result<(), String> {
    let is_word = |word: &str| is_identifier(word) && !word.starts_with('$') && word.len() <= MAX_NAME_CHARS;
    if name.split('.').count() > 2 || !name.split('.').all(is_word) {
        return Err(format!(
            "`{name}` is not a name like `list` or `bins.list`: each part has up to {MAX_NAME_CHARS} letters, \
             digits and _, and does not start with a digit"
        ));
    }
    match name.split('.').find(|word| ["then", "toJSON", "__proto__"].contains(word)) {
        Some(word) => Err(format!("`{word}` has a meaning of its own in JavaScript, so it cannot be used")),
        None => Ok(()),
    }
}

/// Cedar sees only the present name, so a `forbid` of an earlier one would stop holding without a word.
fn check_cedar(api: &Api, warnings: &mut Vec<Warning>) -> Result<(), CompileError> {
    let Some(policies) = &api.manifest.policy.cedar else { return Ok(()) };
    let mut renamed = None;
    for operation in &api.operations {
        for other in &operation.other_names {
            if policies.contains(&quote(other)) {
                let reason = format!("`{other}` is now `{}`, and Cedar sees only that name", operation.name);
                return Err(CompileError::at(Part::Manifest, "policy.cedar", reason));
            }
            renamed.get_or_insert((other, &operation.name));
        }
    }
    // This also finds `resource.namespace`.
    if let Some((before, after)) = renamed.filter(|_| policies.contains("resource.name")) {
        warnings.push(Warning {
            pointer: "manifest#/policy/cedar".into(),
            message: format!(
                "`resource.name` and `resource.namespace` are those of the new names, such as `{after}` for \
                 `{before}`; check that these policies still match what they should"
            ),
        });
    }
    Ok(())
}
