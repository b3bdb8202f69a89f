//! A worker with one more kind of back end: counters in its own memory. Upload `catalogue.yaml` to use it.

use std::collections::HashMap;
use std::sync::Arc;

use anyhow::{Context, Result};
use parking_lot::Mutex;
use stator_bundle::Operation;
use stator_proto::{CallOutcome, Failure, Subjects};
use stator_worker::cluster::{ControlPlane, Member};
use stator_worker::connector::{Connector, Exchange, Plan, Request, Response, Session, async_trait, invalid};
use stator_worker::{Settings, Worker};
use tokio_util::sync::CancellationToken;

#[derive(Default)]
struct Counters(Arc<Mutex<HashMap<(String, String), i64>>>);

#[async_trait]
impl Connector for Counters {
    async fn plan(
        &self,
        session: &Arc<Session>,
        operation: &Operation,
        request: Request,
    ) -> Result<Plan, Failure> {
        let (fields, _) = request.fields(session, operation)?;
        let name = fields
            .get("name")
            .and_then(|name| name.as_str())
            .ok_or_else(|| invalid("`name` must be text."))?;
        let amount = match operation.operation_id.as_deref() {
            Some("add") => fields
                .get("amount")
                .and_then(|amount| amount.as_i64())
                .ok_or_else(|| invalid("`amount` must be a whole number."))?,
            _ => 0,
        };
        // A worker serves every organization, so what it keeps is kept apart.
        let (counters, key) = (self.0.clone(), (session.identity().await?, name.to_owned()));
        // This runs only once the host has checked policy, and journalled a write.
        let send = async move {
            let total = *counters
                .lock()
                .entry(key)
                .and_modify(|total| *total = total.saturating_add(amount))
                .or_insert(amount);
            Exchange {
                outcome: CallOutcome::Done,
                status: None,
                result: Ok(Response::json(total.to_string())),
            }
        };
        Ok(Plan::new(format!("/{name}"), fields.into(), send))
    }
}

#[tokio::main]
async fn main() -> Result<()> {
    let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
    let setting = |name: &str| std::env::var(name).with_context(|| format!("{name} is not set"));
    let worker = Worker::new(Settings::default())?.with_connector("counters", Arc::new(Counters::default()));
    let control = ControlPlane::new(
        setting("STATOR_CONTROL_PLANE_URL")?.try_into()?,
        setting("STATOR_WORKER_TOKEN")?.into(),
    );
    let nats = async_nats::connect(setting("STATOR_NATS_URL")?).await?;
    let member = Member::join(worker, control, nats, &Subjects("stator".into())).await?;
    println!("ready");
    member.serve(CancellationToken::new()).await;
    Ok(())
}
