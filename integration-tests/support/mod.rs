//! What the tests are built from. Everything listens on loopback, and stops with the test that started it.

mod agent;
mod api;
mod command;
pub(crate) mod gitea;
mod platform;
mod process;
mod relay;
pub(crate) mod services;
mod upstream;

pub(crate) use agent::*;
pub(crate) use api::*;
pub(crate) use command::*;
pub(crate) use platform::*;
pub(crate) use process::*;
pub(crate) use relay::*;
pub(crate) use serde_json::{Value, json};
pub(crate) use upstream::*;

/// Runs each `async fn(Platform)` on SQLite in one process, and on Postgres, NATS and S3 with a worker.
macro_rules! on_both_platforms {
    ($($test:ident),* $(,)?) => {
        mod embedded {$(
            #[tokio::test]
            async fn $test() {
                super::$test($crate::support::Platform::embedded(&[]).await).await;
            }
        )*}
        mod cluster {$(
            #[tokio::test]
            async fn $test() {
                super::$test($crate::support::Platform::cluster(&[]).await).await;
            }
        )*}
    };
}
pub(crate) use on_both_platforms;

#[track_caller]
pub(crate) fn assert_mentions(text: impl ToString, part: &str) {
    let text = text.to_string();
    assert!(text.contains(part), "no {part:?} in: {text}");
}

pub(crate) fn text(value: &Value) -> String {
    value.as_str().unwrap_or_else(|| panic!("{value} is not text")).to_owned()
}

/// One field of each item of a list.
pub(crate) fn each(items: &Value, field: &str) -> Value {
    items
        .as_array()
        .unwrap_or_else(|| panic!("{items} is not a list"))
        .iter()
        .map(|item| item[field].clone())
        .collect()
}

/// The shop in one process, as the source `api`.
pub(crate) async fn shop_with(settings: &Settings<'_>) -> (Platform, Upstream, Agent) {
    let upstream = Upstream::start().await;
    let platform = Platform::local(shop(&[]), upstream.manifest(json!({})), settings).await;
    let agent = platform.agent("api");
    (platform, upstream, agent)
}
