//! Everyday tasks on a real Gitea, through the spec that it publishes.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use crate::support::gitea::Gitea;
use crate::support::*;

/// One red pixel.
const PNG: &str =
    "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAIAAACQd1PeAAAADElEQVR4nGP4z8AAAAMBAQDJ/pLvAAAAAElFTkSuQmCC";

#[tokio::test]
async fn an_agent_works_through_gitea() {
    let gitea = Gitea::start().await;
    let manifest = json!({ "baseUrl": gitea.api_url(), "auth": { "type": "basic", "secret": "LOGIN" }, "limits": { "timeoutMs": 300_000 } });
    let platform = Platform::local(gitea.spec().await, manifest, &[("LOGIN", Gitea::LOGIN)]).await;
    let agent = platform.agent("api");
    let run =
        async |code: &str| agent.run(&format!("const at = {{ owner: 'ada', repo: 'depot' }}; {code}")).await;

    let made = run("await api.repository.createCurrentUserRepo({ name: 'depot', auto_init: true });
        for (let n = 1; n <= 25; n++) await api.issue.createIssue({ ...at, title: `Issue ${n}` });
        return 1")
    .await;
    assert_mentions(&made.notes, "Writes (26 done)");
    assert!(made.notes.len() < 400, "{}", made.notes);

    let counted = run("return (await api.issue.listIssues(at).all()).length").await;
    assert_eq!((counted.value(), counted.notes.as_str()), (json!(25), ""));
    let first_page = run("return (await api.issue.listIssues(at)).length").await;
    assert_eq!(first_page.value(), Gitea::PAGE_SIZE);
    assert_mentions(&first_page.notes, "10 of 25 items");

    // Writes that leave the list as it is bring no warning.
    let commented = run("for await (const { number } of api.issue.listIssues(at)) await api.issue.createComment({ ...at, index: number, body: 'Seen' }); return 1").await;
    assert!(commented.notes.starts_with("Writes (25 done)"), "{}", commented.notes);
    let close = "await api.issue.editIssue({ ...at, index: number, state: 'closed' })";
    let closed =
        run(&format!("for await (const {{ number }} of api.issue.listIssues(at)) {close}; return 1")).await;
    assert_mentions(&closed.notes, "changed during the walk");
    let as_advised = run(&format!(
        "for (const {{ number }} of await api.issue.listIssues(at).all()) {close};
        return (await api.issue.listIssues({{ ...at, state: 'closed' }}).all()).length"
    ))
    .await;
    assert_eq!(as_advised.value(), 25);
    assert!(as_advised.notes.starts_with("Writes (10 done)"), "{}", as_advised.notes);

    let edited = run("const file = { ...at, filepath: 'docs/größe.md' };
        await api.repository.repoCreateFile({ ...file, content: Buffer.from('Größe → 大\\n').toString('base64') });
        const { content, sha } = await api.repository.repoGetContents(file);
        const text = Buffer.from(content, 'base64').toString() + 'café 🙂';
        await api.repository.repoUpdateFile({ ...file, sha, content: Buffer.from(text).toString('base64') });
        return (await api.repository.repoGetRawFile(file).blob()).text()")
    .await;
    assert_eq!(edited.value(), "Größe → 大\ncafé 🙂");
    assert!(edited.notes.starts_with("Writes (2 done)"), "{}", edited.notes);

    let seen = run(&format!(
        "await api.repository.repoCreateFile({{ ...at, filepath: 'dot.png', content: '{PNG}' }});
        return await api.repository.repoGetRawFile({{ ...at, filepath: 'dot.png' }})"
    ))
    .await;
    assert_eq!(seen.value()["size"], STANDARD.decode(PNG).unwrap().len());
    assert_eq!(seen.images, [("image/png".to_owned(), PNG.to_owned())]);

    let taken =
        run("return api.repository.createCurrentUserRepo({ name: 'depot' }).catch((error) => error.message)")
            .await;
    assert_mentions(taken.value(), "already exists");
}
