//! Scripts that write, while every part is killed and restarted in turn.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Duration;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use tokio::time::sleep;

use crate::support::services::{Postgres, S3};
use crate::support::*;

/// Clients that each write twice in a run. One that cannot connect tries the other replica, as a load balancer would.
#[derive(Clone)]
struct Load {
    agents: [Agent; 2],
    started: Arc<AtomicUsize>,
    stop: Arc<AtomicBool>,
}

impl Load {
    /// Gives each run's number and answer, for the runs that were answered.
    async fn client(self, most: usize) -> Vec<(usize, Option<Answer>)> {
        let mut answers = Vec::new();
        while !self.stop.load(Ordering::Relaxed) && answers.len() < most {
            let n = self.started.fetch_add(1, Ordering::Relaxed);
            let code = format!(
                "await api.items.list(); await api.items.update('{n}a'); await api.items.update('{n}b')"
            );
            let mut reply = Reply::try_to(self.agents[n % 2].run_message(&code)).await;
            if reply.as_ref().is_err_and(reqwest::Error::is_connect) {
                reply = Reply::try_to(self.agents[1 - n % 2].run_message(&code)).await;
            }
            let answer =
                reply.ok().filter(|reply| reply.status == 200).map(|reply| Answer::of(&reply.ok()["result"]));
            if answer.as_ref().is_none_or(|answer| answer.failed) {
                sleep(Duration::from_millis(50)).await;
            }
            answers.push((n, answer));
        }
        answers
    }

    fn start(
        platform: &Platform,
        replica: &Api,
        most: usize,
    ) -> (Self, impl Future<Output = Vec<(usize, Option<Answer>)>> + use<>) {
        let load = Self {
            agents: [platform.agent("shop"), replica.agent("shop")],
            started: Arc::default(),
            stop: Arc::default(),
        };
        let clients: Vec<_> = (0..8).map(|_| tokio::spawn(load.clone().client(most))).collect();
        (load, async {
            futures_util::future::join_all(clients).await.into_iter().flat_map(Result::unwrap).collect()
        })
    }

    async fn progress(&self, runs: usize) {
        let from = self.started.load(Ordering::Relaxed);
        eventually("runs go on", async || {
            (self.started.load(Ordering::Relaxed) >= from + runs).then_some(())
        })
        .await;
    }
}

const UNLIMITED: [(&str, &str); 3] = [
    ("STATOR_CALLER_RUNS_PER_MINUTE", "0"),
    ("STATOR_CALLER_CONCURRENCY", "0"),
    ("STATOR_LOG_LEVEL", "warn"),
];

/// `FAULT_RUNS` makes it longer, and `FAULT_SEED` another.
#[tokio::test(flavor = "multi_thread")]
async fn no_write_arrives_twice_or_unjournalled_and_nothing_acknowledged_is_lost() {
    let number = |name, default| std::env::var(name).map_or(default, |text| text.parse().unwrap());
    let (wanted, mut random) =
        (number("FAULT_RUNS", 300), StdRng::seed_from_u64(number("FAULT_SEED", 1) as u64));
    let (mut postgres, s3, s3_port) = (Postgres::private(None).await, S3::shared().await.url(), free_port());
    let mut store = Relay::on(s3_port, &s3, None).await;
    let parts = [
        ("STATOR_DATABASE_URL", &*postgres.database().await),
        ("AWS_ENDPOINT_URL", &format!("http://127.0.0.1:{s3_port}")),
    ];
    let brief = [("STATOR_TIMEOUT_MS", "3000"), ("STATOR_QUEUE_WAIT_MS", "1000")];
    let mut platform = Platform::cluster(&[&parts[..], &UNLIMITED, &brief].concat()).await;
    platform.add_worker().await;
    let (upstream, replica) = (platform.open_shop(json!({})).await, platform.replica().await);
    let (load, answers) = Load::start(&platform, &replica, wanted * 20);
    let (mut faults, mut released) = (0, Vec::new());
    while faults < 5 || load.started.load(Ordering::Relaxed) < wanted {
        load.progress(wanted / 40 + random.random_range(20..40)).await;
        let release = json!({ "source": "shop", "openapi": shop(&[&format!("v{faults}")]), "manifest": upstream.manifest(json!({})), "promote": true });
        let uploading = tokio::spawn(Reply::try_to(replica.signed(release.to_string().into(), now())));
        sleep(Duration::from_millis(random.random_range(0..150))).await;
        let (which, outage) =
            (random.random_range(0..2), sleep(Duration::from_millis(random.random_range(100..1200))));
        match faults % 5 {
            0 => platform.workers[which].restart(&[]).await,
            1 => platform.planes[which].restart(&[]).await,
            2 => {
                let nats = &mut platform.nats.as_mut().unwrap().process;
                nats.kill();
                outage.await;
                nats.restart(&[]);
            }
            3 => {
                postgres.crash();
                outage.await;
                postgres.restart().await;
            }
            _ => {
                drop(store);
                outage.await;
                store = Relay::on(s3_port, &s3, None).await;
            }
        }
        released.extend(
            uploading
                .await
                .unwrap()
                .ok()
                .filter(|reply| reply.status == 200)
                .map(|reply| reply.ok()["bundleId"].take()),
        );
        eventually("it recovers", async || {
            Reply::to(replica.agent("shop").run_message("1"))
                .await
                .text
                .contains(r#""text":"1""#)
                .then_some(())
        })
        .await;
        faults += 1;
    }
    load.stop.store(true, Ordering::Relaxed);
    let answers = answers.await;
    eventually("every run has a status", async || {
        (replica.items("/api/runs?status=running").await == json!([])).then_some(())
    })
    .await;

    let arrived: Vec<_> = upstream
        .take_lines()
        .into_iter()
        .filter_map(|line| Some(line.strip_prefix("PUT ")?.to_owned()))
        .collect();
    let once: HashSet<_> = arrived.iter().collect();
    assert_eq!(once.len(), arrived.len(), "a write arrived twice");
    let exported = platform.get("/api/audit/export?kind=run").await.text;
    let records: Vec<Value> = exported.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let journalled: HashSet<_> = records
        .iter()
        .flat_map(|record| record["calls"].as_array().unwrap())
        .map(|call| text(&call["path"]))
        .collect();
    assert_eq!(
        arrived.iter().filter(|path| !journalled.contains(*path)).collect::<Vec<_>>(),
        [""; 0],
        "not in the journal"
    );
    let mut outcomes: HashMap<String, usize> = HashMap::new();
    for (n, answer) in &answers {
        let first: Value = answer
            .as_ref()
            .map_or(json!({ "code": "unanswered" }), |answer| serde_json::from_str(&answer.first).unwrap());
        let wrote = ["a", "b"].map(|write| once.contains(&format!("/v1/items/{n}{write}")));
        assert!(
            first["retryable"] != true || wrote == [false; 2],
            "run {n} wrote, and was called safe to repeat: {first}"
        );
        assert!(first["code"].is_string() || wrote == [true; 2], "run {n} succeeded without its writes");
        *outcomes.entry(first["code"].as_str().unwrap_or("ok").into()).or_default() += 1;
    }
    let bundles = platform.items("/api/sources/shop/bundles?limit=500").await;
    assert!(released.iter().all(|id| {
        bundles
            .as_array()
            .unwrap()
            .iter()
            .any(|bundle| bundle["id"] == *id && bundle["status"] != "generated")
    }));
    assert!(outcomes["ok"] > 0 && !released.is_empty());
    println!(
        "{} runs, {faults} faults, {} writes, {} releases: {outcomes:?}",
        answers.len(),
        arrived.len(),
        released.len()
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_rolling_restart_under_load_fails_no_run() {
    let mut platform = Platform::without_workers(&UNLIMITED).await;
    let replica = platform.replica().await;
    // Stands for the Service in front of the control planes.
    let service =
        Relay::balancing(platform.planes.iter().map(|plane| plane.grpc_url.clone()).collect()).await;
    platform.planes[0].grpc_url = format!("http://127.0.0.1:{}", service.port);
    platform.add_worker().await;
    platform.add_worker().await;
    let _upstream = platform.open_shop(json!({})).await;
    let (load, answers) = Load::start(&platform, &replica, 5000);
    for node in platform.workers.iter_mut().chain(&mut platform.planes) {
        load.progress(30).await;
        assert!(node.process.terminate().await.success());
        node.restart(&[]).await;
    }
    load.stop.store(true, Ordering::Relaxed);
    let answers = answers.await;
    let failed: Vec<_> =
        answers.iter().filter(|(_, answer)| answer.as_ref().is_some_and(|answer| answer.failed)).collect();
    assert!(failed.is_empty(), "{failed:?}");
    // A connection that a closing listener had not accepted is reset, and nothing of it has run.
    let records = platform.get("/api/audit/export?kind=run").await.text;
    assert_eq!(records.lines().count(), answers.iter().filter(|(_, answer)| answer.is_some()).count());
}
