//! What a new instance costs: `cargo bench --package stator-sandbox`.

use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::future::BoxFuture;
use stator_sandbox::{Answer, Call, Ending, Host, Limits, Refusal, Sandbox, Script, Settings};

const RUNS: usize = 20_000;

struct NoApi;

impl Host for NoApi {
    fn list(&self, _: usize, _: Option<&str>) -> Vec<String> {
        Vec::new()
    }

    fn has(&self, _: usize, _: &str) -> bool {
        false
    }

    fn call(self: Arc<Self>, _: Call) -> Result<BoxFuture<'static, Answer>, Refusal> {
        Err(Refusal)
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let sandbox = Sandbox::new(&Settings { slots: 4, max_memory_bytes: 128 << 20, cache_dir: None })?;
    let limits = Limits {
        timeout: Duration::from_secs(30),
        fuel: 1 << 36,
        memory_bytes: 128 << 20,
        value_chars: 100,
        log_chars: 100,
    };
    let (runtime, mut times) =
        (tokio::runtime::Builder::new_current_thread().enable_time().build()?, Vec::new());
    for number in 0..RUNS {
        let script = Script {
            code: format!("(async () => {number} + 1)"),
            clients: vec!["api".into()],
            ..Script::default()
        };
        let started = Instant::now();
        let outcome = runtime.block_on(sandbox.run(script, limits, Arc::new(NoApi), std::future::pending()));
        times.push(started.elapsed());
        assert!(matches!(outcome.ending, Ending::Returned(value) if value.json == (number + 1).to_string()));
    }
    times.sort();
    println!(
        "A new instance, a trivial script and the clean-up: median {:.0?}, target under 200µs",
        times[RUNS / 2]
    );
    Ok(())
}
