//! Reading and exporting records.

use std::sync::Arc;

use axum::Json;
use axum::body::Body;
use axum::extract::{Query, State};
use axum::response::IntoResponse;
use http::header::CONTENT_TYPE;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::{CHANGE, RUN, SEARCH, SUCCEEDED};
use crate::db::{Moment, Stored, sql};
use crate::error::{Error, Kind, Result};
use crate::http::listing::{MAX_LIMIT, Page, Paging};
use crate::http::{Routes, Shared};
use crate::keys::{Admin, Caller};
use crate::{Plane, sources};

pub(crate) fn routes() -> Routes {
    Routes::new().routes(routes!(entries)).routes(routes!(export))
}

/// A record of a change, a run or a search.
#[derive(Serialize, ToSchema)]
#[schema(value_type = Object)]
pub(crate) struct Record(Box<RawValue>);

/// Which records are wanted.
#[derive(Clone, Default, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(crate) struct Filter {
    /// A source's slug.
    source: Option<String>,
    environment: Option<String>,
    /// `succeeded`, `failed`, `paused`, `cancelled` or `running`; for a search also `empty`.
    status: Option<String>,
    /// A key's id.
    caller: Option<String>,
    /// At or after this time.
    since: Option<Moment>,
    /// Before this time.
    until: Option<Moment>,
}

fn given(text: &Option<String>) -> Option<&str> {
    text.as_deref().filter(|text| !text.is_empty())
}

pub(crate) async fn list(
    plane: &Plane,
    caller: &Caller,
    kind: &str,
    filter: &Filter,
    paging: &Paging,
) -> Result<Page<Record>> {
    if let Some(slug) = given(&filter.source) {
        sources::find(plane, caller, slug).await?;
    }
    plane.recorder.flush().await?;
    let status = given(&filter.status);
    let query =
        sql!("SELECT at, id, record FROM audit WHERE org_id = $1 AND kind = $2", &caller.org_id, kind)
            .among(" AND source IN ", caller.sources.as_deref())
            .when(" AND source = ", given(&filter.source))
            .when(" AND environment = ", given(&filter.environment))
            .when(" AND status = ", status)
            // Spelt out, so that the planner can use the partial index.
            .then(if status.is_some_and(|status| status != SUCCEEDED) {
                " AND status <> 'succeeded'"
            } else {
                ""
            })
            .when(" AND caller_id = ", given(&filter.caller))
            .when(" AND at >= ", filter.since)
            .when(" AND at < ", filter.until);
    let rows: Vec<(Moment, String, Stored<Box<RawValue>>)> =
        paging.bound(query, "at", "id")?.all(plane.pool()).await?;
    Ok(paging.page(rows, |(at, id, _)| (*at, id)).map(|(_, _, record)| Record(record.0)))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct OfKind {
    /// `change` (the default), `run` or `search`.
    kind: Option<String>,
}

impl OfKind {
    fn name(&self) -> Result<&'static str> {
        let wanted = given(&self.kind).unwrap_or(CHANGE);
        let known = [CHANGE, RUN, SEARCH].into_iter().find(|kind| *kind == wanted);
        known.ok_or_else(|| Kind::InvalidRequest.with("`kind` is change, run or search."))
    }
}

/// List audit records.
#[utoipa::path(get, path = "/api/audit", tag = "audit", operation_id = "listAuditRecords", params(OfKind, Filter, Paging),
    responses((status = 200, body = Page<Record>)))]
async fn entries(
    State(plane): Shared,
    Admin(caller): Admin,
    Query(kind): Query<OfKind>,
    Query(filter): Query<Filter>,
    Query(paging): Query<Paging>,
) -> Result<Json<Page<Record>>> {
    list(&plane, &caller, kind.name()?, &filter, &paging).await.map(Json)
}

/// Export audit records as JSON lines.
#[utoipa::path(get, path = "/api/audit/export", tag = "audit", operation_id = "exportAuditRecords", params(OfKind, Filter),
    responses((status = 200, content_type = "application/x-ndjson", body = String)))]
async fn export(
    State(plane): Shared,
    Admin(caller): Admin,
    Query(kind): Query<OfKind>,
    Query(filter): Query<Filter>,
) -> Result<impl IntoResponse> {
    let kind = kind.name()?;
    let from = |cursor| Paging { cursor, limit: Some(MAX_LIMIT) };
    // The first page is read before the status is sent, so that a refusal has one.
    let first = list(&plane, &caller, kind, &filter, &from(None)).await?;
    let request = Arc::new((plane, caller, filter));
    let pages = futures_util::stream::try_unfold(Some(first), move |page| {
        let request = request.clone();
        async move {
            let Some(Page { items, next_cursor }) = page else { return Ok::<_, Error>(None) };
            let lines: String = items.iter().flat_map(|record| [record.0.get(), "\n"]).collect();
            let (plane, caller, filter) = &*request;
            let next = match next_cursor {
                Some(cursor) => Some(list(plane, caller, kind, filter, &from(Some(cursor))).await?),
                None => None,
            };
            Ok(Some((lines, next)))
        }
    });
    Ok(([(CONTENT_TYPE, "application/x-ndjson")], Body::from_stream(pages)))
}
