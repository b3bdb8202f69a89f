//! The router, and what every route shares.

pub(crate) mod body;
mod console;
mod cors;
mod hosts;
pub(crate) mod listing;
mod openapi;
mod probes;

use std::sync::Arc;

use axum::Router;
use axum::extract::{Request, State};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::{any, get};
use http::StatusCode;
use http::header::CONTENT_TYPE;
use utoipa_axum::router::OpenApiRouter;

use crate::error::Kind;
use crate::keys::{Admin, Viewer};
use crate::oauth::metadata;
use crate::{
    Plane, approvals, audit, bundles, egress, keys, mcp, recordings, runs, search, secrets, sources,
    workflows,
};

pub(crate) type Routes = OpenApiRouter<Arc<Plane>>;
pub(crate) type Shared = State<Arc<Plane>>;

pub(crate) fn router(
    plane: Arc<Plane>,
    metrics: impl Fn() -> String + Clone + Send + Sync + 'static,
) -> Router {
    let groups = [
        sources::routes,
        bundles::routes,
        secrets::routes,
        keys::routes,
        runs::routes,
        search::routes,
        audit::routes,
        egress::routes,
        approvals::routes,
        recordings::routes,
        workflows::routes,
    ];
    let (api, document) =
        groups.into_iter().fold(Routes::new(), |all, group| all.merge(group())).split_for_parts();
    let document = openapi::complete(document);
    let api = api
        .route("/api/openapi.json", get(async move || ([(CONTENT_TYPE, "application/json")], document)))
        .fallback(async || Kind::NotFound.with("There is no such route. /api/openapi.json lists them."))
        .method_not_allowed_fallback(async || {
            Kind::MethodNotAllowed.with("This route does not take that method.")
        })
        .layer(middleware::map_response(rejection_as_json));
    let inner = api.clone().with_state(plane.clone());
    let management = any(async move |State(plane), Viewer(caller), request| {
        mcp::management(plane, caller, inner, request).await
    });
    api.route("/mcp", management.clone())
        .route("/mcp/", management)
        .merge(console::routes())
        .route("/metrics", get(async move |_: Admin| metrics()))
        .route(metadata::PATH, get(metadata::document))
        .route(&format!("{}/{{*resource}}", metadata::PATH), get(metadata::document))
        .route("/product-mcp/{slug}", any(mcp::product))
        .route("/product-mcp/{slug}/", any(mcp::product))
        .layer(middleware::from_fn_with_state(plane.clone(), guard))
        .route("/health", get(probes::health))
        .route("/ready", get(probes::ready))
        .with_state(plane)
}

async fn guard(State(plane): Shared, request: Request, next: Next) -> Response {
    let (uri, had_token) =
        (request.uri().clone(), request.headers().contains_key(http::header::AUTHORIZATION));
    let mut response = match hosts::check(&plane.settings, request.headers()) {
        Ok(()) => cors::answer(request, next).await,
        Err(error) => error.into_response(),
    };
    if let Some(issuer) = &plane.issuer {
        metadata::challenge(issuer, &uri, had_token, &mut response);
    }
    plane.metrics.answered(response.status());
    response
}

/// axum refuses a bad path or query in plain text.
async fn rejection_as_json(response: Response) -> Response {
    let is_text =
        response.headers().get(CONTENT_TYPE).is_some_and(|kind| kind.as_bytes().starts_with(b"text/plain"));
    if response.status() != StatusCode::BAD_REQUEST || !is_text {
        return response;
    }
    let text = axum::body::to_bytes(response.into_body(), 4096).await.unwrap_or_default();
    Kind::InvalidRequest.with(String::from_utf8_lossy(&text)).into_response()
}
