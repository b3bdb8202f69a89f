//! Holds a release against what was really done with the active one. Nothing is sent to the API.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use stator_bundle::Bundle;
use stator_bundle::diff::impact::{BrokenScript, BrokenWorkflow, Called, Calls};
use stator_bundle::diff::{ApiDiff, Break, Impact};
use stator_policy::Language;
use stator_proto::Member;
use tokio::time::Instant;

use crate::bundles::Loaded;
use crate::db::{Stored, sql};
use crate::error::Result;
use crate::keys::Caller;
use crate::runs::Summary;
use crate::runs::usage::{self, Usage};
use crate::sources::{self, Active, Source};
use crate::workflows::{self, Workflow};
use crate::{Plane, audit, reading};

/// Beside these, the last run of each caller of each changed operation is read.
const RECENT_RUNS: i64 = 1000;
const CALLERS_RUNS: usize = 500;
const REPLAYS_AT_ONCE: usize = 4;
const REPLAY_TIME: Duration = Duration::from_secs(20);

pub(crate) struct Change<'a> {
    pub source: &'a Source,
    pub environment: &'a str,
    pub old: Arc<Loaded>,
    pub new: Arc<Loaded>,
    pub diff: &'a ApiDiff,
}

fn called(diff: &ApiDiff, usage: &[Usage]) -> Vec<Called> {
    let mut breaks: HashMap<&str, BTreeSet<Break>> = HashMap::new();
    for change in &diff.changes {
        // Of the changes to the whole API, only one to the client's name reaches a call.
        let reaches = |kind: &&Break| &*change.operation != "*" || **kind == Break::Sdk;
        breaks.entry(&change.operation).or_default().extend(change.breaks.iter().filter(reaches));
    }
    let mut found: BTreeMap<&str, Called> = BTreeMap::new();
    for Usage { operation, caller_id, caller_name, calls, .. } in usage {
        let breaks: BTreeSet<Break> =
            [operation, "*"].into_iter().filter_map(|name| breaks.get(name)).flatten().copied().collect();
        if !breaks.is_empty() {
            let new = || Called {
                operation: operation.clone(),
                breaks: breaks.into_iter().collect(),
                calls: 0,
                callers: Vec::new(),
            };
            let called = found.entry(operation).or_insert_with(new);
            called.calls += calls;
            called.callers.push(Calls { id: caller_id.clone(), name: caller_name.clone(), calls: *calls });
        }
    }
    let mut found: Vec<_> = found.into_values().collect();
    found.sort_by_key(|called| -called.calls);
    found
}

/// A failure's message is written for an agent, which can search and does not know of the release.
fn for_people(problem: &str, diff: &ApiDiff, client: &str) -> String {
    let is_meant = |change: &&stator_bundle::diff::Change| {
        ["operation-renamed", "operation-removed"].contains(&&*change.kind)
            && problem.contains(&format!("no method {client}.{}. ", change.operation))
    };
    let fact = [" Did you mean", " Use search_sdk", " search_sdk"]
        .into_iter()
        .fold(problem, |text, advice| text.split(advice).next().unwrap_or(text));
    diff.changes
        .iter()
        .find(is_meant)
        .map_or_else(|| fact.into(), |change| format!("{fact} {}", change.message))
}

/// Why `code`, which passes the check before a run with `old`, would not with `new`.
fn newly_broken(code: &str, old: &Bundle, new: &Bundle) -> Option<String> {
    let named = reading::operations(code, &[old]).concat();
    if named.is_empty() || reading::check_exposed(code, &[old]).is_err() {
        return None;
    }
    let (before, after) = (old.manifest.client(), new.manifest.client());
    let renamed = || {
        (before != after && code.contains(before))
            .then(|| format!("The client is `{after}`, and no longer `{before}`."))
    };
    // The check lets a call pass that the script might survive, or never reach.
    let gone = || {
        named
            .iter()
            .find(|operation| new.operation(&operation.name).is_none())
            .map(|operation| new.explain_unknown(&operation.name, &|one| !one.hidden))
    };
    let statement = || {
        let (old, new) = Language::of(old).zip(Language::of(new))?;
        let strings = stator_script::mentions(code, &[]).strings;
        strings
            .iter()
            .filter(|text| old.operations(text).is_ok())
            .find_map(|text| Some(new.operations(text).err()?.to_string()))
    };
    reading::check_exposed(code, &[new])
        .err()
        .map(|failure| failure.message)
        .or_else(renamed)
        .or_else(gone)
        .or_else(statement)
}

async fn scripts(
    plane: &Plane,
    caller: &Caller,
    change: &Change<'_>,
    run_ids: &[String],
    impact: &mut Impact,
) -> Result<()> {
    let runs =
        || sql!("SELECT record FROM audit WHERE org_id = $1 AND kind = $2", &caller.org_id, audit::RUN);
    let recent =
        (runs().with(" AND source = ", &change.source.slug).with(" AND environment = ", change.environment))
            .with(" AND at >= ", usage::since())
            .with(" ORDER BY at DESC, id DESC LIMIT ", RECENT_RUNS);
    let mut records: Vec<(Stored<Summary>,)> = recent.all(plane.pool()).await?;
    records.extend(
        runs()
            .among(" AND id IN ", Some(run_ids))
            .among(" AND source IN ", caller.sources.as_deref())
            .all(plane.pool())
            .await?,
    );
    let (old, new) = (change.old.bundle.clone(), change.new.bundle.clone());
    let check = move || {
        let mut by_script: BTreeMap<String, Vec<Summary>> = BTreeMap::new();
        records
            .into_iter()
            .for_each(|(Stored(run),)| by_script.entry(run.code_sha256.clone()).or_default().push(run));
        let broken = |runs: &Vec<Summary>| {
            let last = runs.iter().max_by_key(|run| &run.id)?;
            let callers: BTreeSet<_> =
                runs.iter().filter_map(|run| Some(run.caller["name"].as_str()?.to_owned())).collect();
            let problem = newly_broken(last.script()?, &old, &new)?;
            Some(BrokenScript {
                run_id: last.id.clone(),
                callers: callers.into_iter().collect(),
                intent: last.intent.clone(),
                problem,
            })
        };
        let mut scripts: Vec<_> = by_script.values().filter_map(broken).collect();
        scripts.sort_by(|a, b| b.run_id.cmp(&a.run_id));
        (scripts, by_script.values().filter(|runs| runs.iter().all(|run| run.script().is_none())).count())
    };
    let too_long;
    (impact.scripts, too_long) = reading::in_turn(plane, check).await?;
    impact.scripts.iter_mut().for_each(|script| {
        script.problem = for_people(&script.problem, change.diff, change.old.bundle.manifest.client())
    });
    impact
        .unchecked
        .extend((too_long > 0).then(|| format!("{too_long} script(s) are longer than their records hold.")));
    Ok(())
}

/// What goes wrong with one workflow. An error says why that is not known.
async fn replay(
    plane: &Arc<Plane>,
    caller: &Caller,
    change: &Change<'_>,
    workflow: &Workflow,
) -> Result<Option<String>, String> {
    let Ok(active) = sources::active(plane, caller, &workflow.source, change.environment).await else {
        return Ok(None);
    };
    if active.members().iter().all(|member| member.source.id != change.source.id) {
        return Ok(None);
    }
    let pin = |member: &Active| match member.source.id == change.source.id {
        true => Member { digest: change.new.digest.clone(), ..member.pin() },
        false => member.pin(),
    };
    let why = match workflows::rehearse(
        plane,
        caller,
        workflow,
        &active.members().iter().map(pin).collect::<Vec<_>>(),
    )
    .await
    {
        Ok(Some(problems)) if problems.is_empty() => return Ok(None),
        Ok(Some(problems)) => {
            let today = workflows::rehearse(
                plane,
                caller,
                workflow,
                &active.members().iter().map(Active::pin).collect::<Vec<_>>(),
            )
            .await;
            let today = today.ok().flatten().unwrap_or_default();
            let new = problems.into_iter().find(|problem| !today.contains(problem));
            return new
                .map(|problem| Some(for_people(&problem, change.diff, change.old.bundle.manifest.client())))
                .ok_or_else(|| "It fails with the active bundle too.".into());
        }
        Ok(None) => "It has no recording.".to_owned(),
        Err(error) => error.disclose(),
    };
    let (code, old, new) =
        (workflow.definition.0.code.clone(), change.old.bundle.clone(), change.new.bundle.clone());
    reading::in_turn(plane, move || newly_broken(&code, &old, &new)).await.ok().flatten().map(Some).ok_or(why)
}

pub(crate) async fn assess(plane: &Arc<Plane>, caller: &Caller, change: Change<'_>) -> Result<Impact> {
    let usage = usage::lately(plane, &change.source.id, change.environment).await?;
    let mut impact =
        Impact { days: usage::LATELY_DAYS, operations: called(change.diff, &usage), ..Impact::default() };
    let affected =
        usage.iter().filter(|one| impact.operations.iter().any(|called| called.operation == one.operation));
    let run_ids: Vec<_> = affected.take(CALLERS_RUNS).map(|one| one.last_run_id.clone()).collect();
    if change.diff.breaking || !change.diff.manifest_changed.is_empty() {
        scripts(plane, caller, &change, &run_ids, &mut impact).await?;
    }

    let all: Vec<Workflow> =
        Workflow::select(caller, None).then(" ORDER BY s.slug, name").all(plane.pool()).await?;
    let (deadline, change) = (Instant::now() + REPLAY_TIME, &change);
    let attempt = |workflow: Workflow| async move {
        let verdict =
            tokio::time::timeout_at(deadline, Box::pin(replay(plane, caller, change, &workflow))).await;
        (workflow, verdict.unwrap_or_else(|_| Err("The time for replays ran out.".into())))
    };
    let mut verdicts = futures_util::stream::iter(all).map(attempt).buffered(REPLAYS_AT_ONCE);
    while let Some((Workflow { source, name, .. }, verdict)) = verdicts.next().await {
        match verdict {
            Ok(problem) => {
                impact.workflows.extend(problem.map(|problem| BrokenWorkflow { source, name, problem }))
            }
            Err(why) => {
                impact.unchecked.push(format!("The workflow `{name}` of {source} could not be judged. {why}"))
            }
        }
    }
    Ok(impact)
}
