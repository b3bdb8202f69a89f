//! Walks APIs that are drawn at random, in the sandbox and in the npm package.

use std::sync::Arc;

use rand::SeedableRng;
use rand::rngs::StdRng;

use super::mock::PagedApi;
use crate::support::*;

const APIS: usize = 600;

/// `STATOR_TEST_SEED` draws other APIs.
fn apis() -> Arc<Vec<PagedApi>> {
    let seed = std::env::var("STATOR_TEST_SEED").map_or(1, |seed| seed.parse().unwrap());
    let mut random = StdRng::seed_from_u64(seed);
    Arc::new((0..APIS).map(|_| PagedApi::draw(&mut random)).collect())
}

/// Runs `script` for each API in both places, which must agree in requests, values and warnings.
async fn run_each(apis: &Arc<Vec<PagedApi>>, script: impl Fn(&str) -> String) -> Vec<Heard> {
    let served = apis.clone();
    let upstream = Upstream::answering(move |seen| {
        let url = url::Url::parse(&seen.line.replace("GET /v1", "http://host")).unwrap();
        let number: usize = url.path().split('/').nth(1).unwrap().trim_start_matches('a').parse().unwrap();
        served[number].answer(url.path(), &url.query_pairs().into_owned().collect())
    })
    .await;
    let mut spec = json!({ "openapi": "3.1.0", "paths": {} });
    let mut scripts = Vec::new();
    for (number, api) in apis.iter().enumerate() {
        spec["paths"][format!("/a{number}/things")]["get"] = api.operation(&format!("op{number}"));
        scripts.push(script(&format!("api.t.op{number}({})", api.arguments())));
    }
    let platform = Platform::local(spec, upstream.manifest(json!({})), &[("STATOR_LOG_LEVEL", "warn")]).await;
    let sdk = platform.package().await;
    let in_package = under_node(json!({ "scripts": scripts, "sdk": sdk })).await;
    let mut package_requests = upstream.take_lines().into_iter().peekable();
    let mut all = Vec::new();
    for (number, (script, there)) in scripts.iter().zip(in_package).enumerate() {
        let here = Heard::of(&platform.agent("api").run(script).await);
        let is_own = |line: &String| line.contains(&format!("/a{number}/"));
        let sent_there: Vec<String> = std::iter::from_fn(|| package_requests.next_if(is_own)).collect();
        assert_eq!(upstream.take_lines(), sent_there, "{:?}", apis[number]);
        assert_eq!(here, serde_json::from_value(there).unwrap(), "{:?}", apis[number]);
        all.push(here);
    }
    all
}

#[tokio::test]
async fn every_walk_is_exact_or_says_otherwise_and_an_ordinary_one_is_silent() {
    let apis = apis();
    let walks = run_each(&apis, |call| format!("return (await {call}.all()).map((item) => item.id)")).await;
    let mut wrong = Vec::new();
    for (api, walk) in apis.iter().zip(&walks) {
        let is_exact = walk.value == json!(api.ids());
        let is_right = if api.is_ordinary() {
            is_exact && !walk.says_anything()
        } else {
            is_exact || walk.says_anything()
        };
        wrong.extend((!is_right).then(|| format!("{api:?}\n  {walk:?}")));
    }
    assert!(wrong.is_empty(), "{} walks:\n{}", wrong.len(), wrong.join("\n"));
    let ordinary = apis.iter().filter(|api| api.is_ordinary()).count();
    let told = walks.iter().filter(|walk| walk.says_anything()).count();
    println!(
        "{ordinary} ordinary APIs: all exact and silent. {} others: {told} say otherwise, the rest are exact.",
        APIS - ordinary
    );
    assert!(ordinary > APIS / 3 && told > APIS / 4);
}

#[tokio::test]
async fn an_awaited_page_is_warned_of_just_when_it_is_not_the_only_one() {
    let apis = apis();
    let pages = run_each(&apis, |call| format!("await {call}; return 1")).await;
    let judged = apis.iter().zip(&pages).filter(|(api, _)| api.is_ordinary() && api.first_page_tells());
    let wrong: Vec<_> = judged
        .filter(|(api, page)| page.says_anything() != api.is_cut_by_first_page())
        .map(|pair| format!("{pair:?}"))
        .collect();
    assert!(wrong.is_empty(), "{} pages:\n{}", wrong.len(), wrong.join("\n"));
}
