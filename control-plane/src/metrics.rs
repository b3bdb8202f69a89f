//! The control plane's metrics. Every label has a small, fixed set of values.

use std::sync::Arc;

use opentelemetry::KeyValue;
use opentelemetry::metrics::{Counter, Histogram, Meter};
use stator_proto::{ErrorCode, Outcome, RunInfo};

use crate::Plane;
use crate::db::Moment;

pub(crate) struct Metrics {
    runs: Counter<u64>,
    duration: Histogram<f64>,
    queue: Histogram<f64>,
    fuel: Histogram<f64>,
    memory: Histogram<f64>,
    reply: Histogram<f64>,
    calls: Counter<u64>,
    call_duration: Histogram<f64>,
    searches: Counter<u64>,
    requests: Counter<u64>,
}

fn meter() -> Meter {
    opentelemetry::global::meter("stator")
}

fn class(status: Option<u32>) -> KeyValue {
    let classes = ["none", "1xx", "2xx", "3xx", "4xx", "5xx"];
    KeyValue::new("status", *classes.get(status.unwrap_or(0) as usize / 100).unwrap_or(&classes[0]))
}

impl Metrics {
    pub(crate) fn new() -> Self {
        let meter = meter();
        let counter = |name, about| meter.u64_counter(name).with_description::<&str>(about).build();
        let histogram = |name, unit, about, bounds: &[f64]| {
            meter
                .f64_histogram(name)
                .with_unit::<&str>(unit)
                .with_description::<&str>(about)
                .with_boundaries(bounds.into())
                .build()
        };
        let seconds =
            [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0, 60.0, 600.0];
        Self {
            runs: counter("stator.runs", "Runs that ended or were refused"),
            duration: histogram("stator.run.duration", "s", "From a run's request to its end", &seconds),
            queue: histogram("stator.run.queue", "s", "A run's wait for a place on a worker", &seconds),
            fuel: histogram(
                "stator.run.fuel",
                "",
                "Wasm instructions of a run",
                &[1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11],
            ),
            memory: histogram(
                "stator.run.memory",
                "By",
                "Memory of a run",
                &[18, 20, 22, 24, 25, 26, 27, 29].map(|bits| 2f64.powi(bits)),
            ),
            reply: histogram(
                "stator.reply",
                "By",
                "The size of a returned value",
                &[64.0, 256.0, 1024.0, 4096.0, 16_384.0, 65_536.0],
            ),
            calls: counter("stator.upstream.calls", "Calls that scripts made"),
            call_duration: histogram("stator.upstream.duration", "s", "A call, with its retries", &seconds),
            searches: counter("stator.searches", "Searches"),
            requests: counter("stator.http.requests", "Answers of the HTTP API and MCP"),
        }
    }

    pub(crate) fn watch(plane: &Arc<Plane>) {
        let plane = Arc::downgrade(plane);
        (meter()
            .u64_observable_gauge("stator.records.waiting")
            .with_description("Records not yet in the database"))
        .with_callback(move |gauge| {
            plane.upgrade().into_iter().for_each(|plane| gauge.observe(plane.recorder.waiting(), &[]))
        })
        .build();
    }

    pub(crate) fn ran(&self, run: &RunInfo, outcome: &Outcome) {
        let known = |failure: &stator_proto::Failure| {
            ErrorCode::ALL.iter().find(|code| failure.is(**code)).map_or("OTHER", |code| code.name())
        };
        let transport = ["mcp", "stdio", "api", "workflow", "cli"]
            .into_iter()
            .find(|known| *known == run.transport)
            .unwrap_or("other");
        self.runs.add(
            1,
            &[
                KeyValue::new("outcome", outcome.failure.as_ref().map_or("ok", known)),
                KeyValue::new("transport", transport),
            ],
        );
        if outcome.run_us == 0 {
            return;
        }
        let on_worker = (outcome.queue_us + outcome.run_us) as f64 / 1e6;
        self.duration.record(on_worker.max((Moment::now().0 - run.started_at_ms - 1) as f64 / 1e3), &[]);
        self.queue.record(outcome.queue_us as f64 / 1e6, &[]);
        self.fuel.record(outcome.fuel as f64, &[]);
        self.memory.record(outcome.memory_bytes as f64, &[]);
        self.reply.record(outcome.value.as_ref().map_or(0, String::len) as f64, &[]);
        for call in &outcome.calls {
            self.calls.add(1, &[class(call.status), KeyValue::new("write", call.write)]);
            self.call_duration.record(call.duration_us as f64 / 1e6, &[]);
        }
    }

    pub(crate) fn searched(&self, status: &'static str) {
        self.searches.add(1, &[KeyValue::new("outcome", status)]);
    }

    pub(crate) fn answered(&self, status: http::StatusCode) {
        self.requests.add(1, &[class(Some(status.as_u16().into()))]);
    }
}
