//! Depot, a small warehouse API for the demo. It prints its address when it listens.

use std::sync::Arc;

use axum::extract::{Path, Query, Request, State};
use axum::http::StatusCode;
use axum::middleware::{Next, from_fn};
use axum::routing::{get, post};
use axum::{Json, Router};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

const PAGE_SIZE: usize = 2;

#[derive(Clone, Serialize)]
struct Item {
    sku: &'static str,
    bin: &'static str,
    quantity: u32,
    minimum: u32,
}

type Stock = State<Arc<Mutex<Vec<Item>>>>;

#[derive(Deserialize)]
struct Page {
    cursor: Option<usize>,
}

#[derive(Deserialize)]
struct Order {
    sku: String,
    quantity: u32,
}

async fn bins(State(stock): Stock, Query(page): Query<Page>) -> Json<Value> {
    let mut ids: Vec<_> = stock.lock().iter().map(|item| item.bin).collect();
    ids.dedup();
    let start = page.cursor.unwrap_or(0).min(ids.len());
    let bins: Value = ids.iter().skip(start).take(PAGE_SIZE).map(|id| json!({ "id": id })).collect();
    Json(
        json!({ "data": bins, "nextCursor": (start + PAGE_SIZE < ids.len()).then(|| (start + PAGE_SIZE).to_string()) }),
    )
}

async fn items(State(stock): Stock, Path(bin): Path<String>) -> Result<Json<Vec<Item>>, StatusCode> {
    let items: Vec<Item> = stock.lock().iter().filter(|item| item.bin == bin).cloned().collect();
    if items.is_empty() { Err(StatusCode::NOT_FOUND) } else { Ok(Json(items)) }
}

async fn order(
    State(stock): Stock,
    Json(order): Json<Order>,
) -> Result<(StatusCode, Json<Item>), StatusCode> {
    let mut stock = stock.lock();
    let item = stock.iter_mut().find(|item| item.sku == order.sku).ok_or(StatusCode::NOT_FOUND)?;
    item.quantity = item.quantity.saturating_add(order.quantity);
    Ok((StatusCode::CREATED, Json(item.clone())))
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> anyhow::Result<()> {
    let expected = format!("Bearer {}", std::env::var("DEPOT_TOKEN")?);
    let authenticate = move |request: Request, next: Next| {
        let known = request.headers().get("authorization").is_some_and(|sent| *sent == expected);
        async move { if known { Ok(next.run(request).await) } else { Err(StatusCode::UNAUTHORIZED) } }
    };
    let stock = [
        ("bolt-m6", "A1", 40, 100),
        ("nut-m6", "A1", 250, 100),
        ("hinge", "A2", 3, 20),
        ("bracket", "B1", 75, 50),
    ];
    let stock = stock.map(|(sku, bin, quantity, minimum)| Item { sku, bin, quantity, minimum });
    let api = Router::new()
        .route("/bins", get(bins))
        .route("/bins/{id}/items", get(items))
        .route("/orders", post(order));
    let api = api.layer(from_fn(authenticate)).with_state(Arc::new(Mutex::new(stock.to_vec())));
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    println!("listening on http://{}", listener.local_addr()?);
    Ok(axum::serve(listener, api).await?)
}
