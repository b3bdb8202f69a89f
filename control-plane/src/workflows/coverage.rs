//! Which operations are used, which a workflow covers, and which are neither.

use std::collections::{BTreeMap, BTreeSet};

use axum::Json;
use axum::extract::{Path, Query, State};
use serde::Serialize;
use utoipa::ToSchema;

use super::Workflow;
use crate::error::Result;
use crate::http::Shared;
use crate::keys::Viewer;
use crate::reading;
use crate::runs::usage;
use crate::sources::{self, InEnvironment};

#[derive(Default, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub(super) struct Coverage {
    /// How far back use is counted.
    days: u32,
    /// The number of calls, by operation.
    used: BTreeMap<String, i64>,
    /// The workflows that name it, by operation.
    covered: BTreeMap<String, BTreeSet<String>>,
    /// Where a workflow is most wanted.
    used_not_covered: Vec<String>,
    neither: Vec<String>,
}

/// Show which operations were used lately, and which a workflow covers.
#[utoipa::path(get, path = "/api/sources/{slug}/coverage", tag = "workflows", operation_id = "getCoverage",
    params(("slug" = String, Path), InEnvironment), responses((status = 200, body = Coverage)))]
pub(super) async fn get(
    State(plane): Shared,
    Viewer(caller): Viewer,
    Path(slug): Path<String>,
    Query(place): Query<InEnvironment>,
) -> Result<Json<Coverage>> {
    let active = sources::active(&plane, &caller, &slug, place.name()?).await?;
    let workflows: Vec<Workflow> = Workflow::select(&caller, None)
        .with(" AND source_id = ", &active.source.id)
        .all(plane.pool())
        .await?;
    let mut usages = Vec::new();
    for member in active.members() {
        usages.push(usage::lately(&plane, &member.source.id, &member.environment).await?);
    }
    let report = move || {
        let mut report = Coverage { days: usage::LATELY_DAYS, ..Coverage::default() };
        for (member, usage) in active.members().iter().zip(usages) {
            let bundle = &*member.loaded.bundle;
            let shown = |name: &str| {
                if active.is_composed() {
                    format!("{}.{name}", bundle.manifest.client())
                } else {
                    name.into()
                }
            };
            usage.iter().for_each(|one| *report.used.entry(shown(&one.operation)).or_default() += one.calls);
            for workflow in &workflows {
                for operation in reading::operations(&workflow.definition.0.code, &[bundle]).concat() {
                    report.covered.entry(shown(&operation.name)).or_default().insert(workflow.name.clone());
                }
            }
            let names = bundle
                .operations
                .iter()
                .filter(|operation| !operation.hidden)
                .map(|operation| shown(&operation.name));
            for name in names.filter(|name| !report.covered.contains_key(name)) {
                if report.used.contains_key(&name) {
                    &mut report.used_not_covered
                } else {
                    &mut report.neither
                }
                .push(name);
            }
        }
        report
    };
    reading::in_turn(&plane, report).await.map(Json)
}
