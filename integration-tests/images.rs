//! Images in a script's value reach the agent as images.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;

use crate::support::*;

const MAX_BYTES: usize = 3 << 20;
const PNG_SIGNATURE: &[u8] = b"\x89PNG\r\n\x1a\n";
/// For scripts: the bytes of a GIF that differs for each `n`, as a Blob and as an MCP block.
const MAKERS: &str = "const bytes = (n, size = 20) => Buffer.concat([Buffer.from('GIF89a' + n)], size);
    const blob = (n, size) => new Blob([bytes(n, size)], { type: 'image/gif' });
    const block = (n, size) => ({ type: 'image', data: bytes(n, size).toString('base64'), mimeType: 'image/png' });";

on_both_platforms!(a_download_of_megabytes_arrives_whole);

async fn a_download_of_megabytes_arrives_whole(platform: Platform) {
    let upstream = platform.open_shop(json!({})).await;
    let agent = platform.agent("shop");
    let images = [(251, MAX_BYTES), (241, 1_500_000)].map(|(period, size)| {
        let noise = (0..period).cycle();
        PNG_SIGNATURE.iter().copied().chain(noise).take(size).collect::<Vec<u8>>()
    });
    let expected = images.each_ref().map(|bytes| ("image/png".to_owned(), BASE64_STANDARD.encode(bytes)));
    let code = "({ charts: [await api.items.get({ id: 'a' }), await api.items.get({ id: 'b' })] })";
    let plain = json!({ "name": "execute_script", "arguments": { "code": code } });
    // A parameter that the fast path does not know sends the call through rmcp.
    let mut unusual = plain.clone();
    unusual["other"] = json!(1);
    for params in [plain, unusual] {
        let headers = [("content-type", "application/octet-stream")];
        upstream.queue(images.clone().map(|bytes| reply(200, &headers, bytes)));
        let answer = Answer::of(&agent.request("tools/call", params).await);
        assert_eq!(answer.notes, "");
        assert!(answer.images == expected, "{} images, or other bytes", answer.images.len());
        assert_eq!(
            answer.value()["charts"][0],
            json!({ "type": "application/octet-stream", "size": MAX_BYTES })
        );
        let record = platform.get(&answer.run_path()).await.ok().to_string();
        assert!(record.len() < 10_000, "the record has {} bytes", record.len());
    }
}

async fn run(agent: &Agent, value: &str) -> Answer {
    agent.run(&format!("{MAKERS} return {value}")).await
}

#[tokio::test]
async fn an_image_that_is_left_out_brings_a_warning() {
    let (_platform, _, agent) = shop_with(&[]).await;
    for (value, shown, warning) in [
        ("[1, 2, 3, 4, 1].map((n) => blob(n)).concat(block(2))", 4, ""),
        ("[1, 2, 3, 4, 5].map((n) => blob(n))", 4, "Only the first 4"),
        ("[blob(1, 3 << 20), block(2, 3 << 20)]", 2, ""),
        ("[blob(1, (3 << 20) + 1), blob(2)]", 1, "larger than 3 MiB"),
        ("block(1, 6 << 20)", 0, "larger than 3 MiB"),
        ("new Blob(['<html>'], { type: 'image/png' })", 0, "not PNG"),
        ("({ ...block(1), data: '<html>' })", 0, "not PNG"),
        ("[new Blob(['text']), { type: 'image', data: 'a.png' }]", 0, ""),
    ] {
        let answer = run(&agent, value).await;
        assert!(!answer.failed, "{value}: {}", answer.first);
        assert_eq!(answer.images.len(), shown, "{value}");
        assert!(answer.images.iter().all(|(media_type, _)| media_type == "image/gif"), "{value}");
        assert_eq!(answer.notes.is_empty(), warning.is_empty(), "{value}: {}", answer.notes);
        assert_mentions(answer.notes, warning);
    }
}

#[tokio::test]
async fn a_block_keeps_its_data_unless_the_value_would_be_cut() {
    let (_platform, _, agent) = shop_with(&[]).await;
    let small = run(&agent, "block(1)").await;
    assert_eq!(small.value()["data"], small.images[0].1);
    let large = run(&agent, "({ content: [block(1, 50000)] })").await;
    assert_eq!(large.value(), json!({ "content": [{ "type": "image", "mimeType": "image/png" }] }));
    assert_eq!(large.images.len(), 1);
    assert_eq!(large.notes, "");
}

#[tokio::test]
async fn an_image_is_found_beside_what_is_cut_and_never_sent_with_a_failure() {
    let (_platform, _, agent) = shop_with(&[]).await;
    for value in [
        "[...Array(9000).fill('row'), new Map([['deep', Promise.resolve(blob(1))]])]",
        "({ rows: Array(1e6).fill('row'), chart: blob(1) })",
    ] {
        assert_eq!(run(&agent, value).await.images.len(), 1, "{value}");
    }
    let failed = run(&agent, "[blob(1), () => 1]").await;
    failed.error("SERIALIZATION_ERROR");
    assert!(failed.images.is_empty());
}
