//! GraphQL sources, against GraphQL Yoga.

use crate::support::services::NodeServer;
use crate::support::*;

const SCHEMA: &str = include_str!("../fixtures/library.graphql");

async fn library(mut manifest: Value) -> (Platform, NodeServer) {
    let (platform, server) = tokio::join!(Platform::embedded(&[]), NodeServer::library());
    manifest["baseUrl"] = format!("{}/graphql", server.origin).into();
    platform.publish("library", SCHEMA.into(), manifest).await;
    (platform, server)
}

fn document(query: &str) -> String {
    format!("api.graphql.request({{ query: {} }})", json!(query))
}

#[tokio::test]
async fn fields_are_methods_and_documents_work_too() {
    let (platform, _server) = library(json!({})).await;
    let agent = platform.agent("library");
    assert_mentions(agent.search("list the books").await.first, "api.query.books(");
    let author = json!({ "id": "a1", "name": "Ada", "email": "ada@example.com" });
    assert_eq!(
        agent.run("api.query.book({ id: 'b1' })").await.value(),
        json!({ "id": "b1", "title": "Notes", "author": author })
    );
    let added = agent.run("api.mutation.addBook({ book: { title: '\" } }' }, $select: 'title' })").await;
    assert_eq!(added.value(), json!({ "title": "\" } }" }));
    assert_mentions(added.notes, "done: mutation.addBook");
    let whole = "api.graphql.request({ query: 'query($id: ID!) { one: book(id: $id) { title } }', variables: { id: 'b1' } })";
    assert_eq!(agent.run(whole).await.value(), json!({ "data": { "one": { "title": "Notes" } } }));

    let partial = agent.run(&document("{ broken books { id } }")).await.value();
    assert_eq!(
        (&partial["data"]["books"][0]["id"], &partial["errors"][0]["path"]),
        (&json!("b1"), &json!(["broken"]))
    );
    assert_eq!(
        agent.run("api.query.broken()").await.error("API_ERROR")["body"]["errors"][0]["path"],
        json!(["broken"])
    );
    assert_mentions(
        &agent.run(&document("{ books { isbn } }")).await.error("INVALID_ARGUMENTS")["message"],
        "isbn",
    );
}

#[tokio::test]
async fn no_document_gets_round_a_rule() {
    let policy = json!({ "block": ["query.secrets", "mutation.removeBook"], "blockedFields": ["Author.email", "NewBook.price"] });
    let (platform, server) = library(json!({ "policy": policy })).await;
    let agent = platform.agent("library");
    let nested = |levels: usize| {
        (1..levels - 1)
            .rev()
            .fold("id".to_owned(), |inner, level| format!("{} {{ {inner} }}", ["books", "author"][level % 2]))
    };
    let wide = |fields: usize| (1..fields).map(|at| format!("f{at}: id ")).collect::<String>();
    for query in [
        "{ secrets }",
        "{ books: secrets }",
        "{ ...F } fragment F on Query { ... on Query { x: secrets } }",
        "mutation { addBook: removeBook(id: 1) }",
        "{ books { author { email } } }",
        "{ books { author { name: email } } }",
        "{ books { author { ...F } } } fragment F on Author { email }",
        "{ person { email } }",
        "{ books { author { ... on Person { email } } } }",
        "mutation { addBook(book: { title: \"t\", price: 1 }) { id } }",
        "mutation($b: NewBook = { title: \"t\", price: 1 }) { addBook(book: $b) { id } }",
        "{ __schema { types { name } } }",
        "{ ...F } fragment F on Query { t: __type(name: \"Book\") { name } }",
        &format!("{{ books {{ {} }} }}", nested(11)),
        &format!("{{ books {{ ...F }} }} fragment F on Book {{ {} }}", nested(11)),
        &format!("{{ books {{ {} }} }}", wide(101)),
        &format!("{{ a: books {{ ...F }} b: books {{ ...F }} }} fragment F on Book {{ {} }}", wide(51)),
    ] {
        assert_mentions(agent.run(&document(query)).await.first + query, "POLICY_DENIED");
    }
    agent.run("api.query.books({ $select: 'author { email }' })").await.error("POLICY_DENIED");
    agent.run("api.query.books({ $select: 'id } secrets x: books { id' })").await.error("POLICY_DENIED");
    platform
        .issue("viewer")
        .await
        .agent("library")
        .run(&document("mutation { addBook(book: { title: \"t\" }) { id } }"))
        .await
        .error("POLICY_DENIED");
    assert_eq!(Reply::to(http().get(format!("{}/requests", server.origin))).await.text, "0");

    for query in [nested(10), wide(100)] {
        agent.run(&document(&format!("{{ books {{ {query} }} }}"))).await.value();
    }
    assert_eq!(
        agent.run("api.query.books()").await.value()[0]["author"],
        json!({ "id": "a1", "name": "Ada" })
    );
    assert!(!agent.search("Author").await.first.contains("email"));
}

#[tokio::test]
async fn an_introspected_schema_is_the_written_one_and_a_removed_field_breaks() {
    let (server, files) = (NodeServer::library().await, Files::new());
    let read =
        succeed(stator(&["introspect", "graphql", "--base-url", &format!("{}/graphql", server.origin)]))
            .await;
    let (introspected, written) =
        (files.write("read.json", read.stdout), files.write("schema.graphql", SCHEMA));
    assert_eq!(
        succeed(stator(&["diff", &written, &introspected, "--json"])).await.json()["changes"],
        json!([])
    );
    let compiled = succeed(stator(&["compile", &written, "--json"])).await.json();
    let category = |name: &str| {
        compiled["operations"].as_array().unwrap().iter().find(|one| one["name"] == name).unwrap()["category"]
            .clone()
    };
    assert_eq!(
        ["query.book", "mutation.addBook", "mutation.removeBook"].map(category),
        ["read", "write", "delete"]
    );
    let narrower = files.write("new.graphql", SCHEMA.replace("  title: String!\n  author", "  author"));
    let diff = run(stator(&["diff", &written, &narrower, "--fail-on-breaking"])).await;
    assert!(diff.code == Some(1) && diff.stdout.contains("title"), "{diff:?}");
}

#[tokio::test]
async fn a_bare_document_is_explained_and_run() {
    let (platform, _server) = library(json!({ "tools": ["validate_code", "execute_code"] })).await;
    let agent = platform.agent("library");
    let code = "mutation($book: NewBook!) { addBook(book: $book) { title } }";
    let (report, answer) =
        agent.validate_and_run(json!({ "code": code, "variables": { "book": { "title": "New" } } })).await;
    assert_mentions(&report["explanation"], "It creates or changes with mutation.addBook");
    assert_eq!(
        (&report["risk"], answer.value()),
        (&json!("medium"), json!({ "data": { "addBook": { "title": "New" } } }))
    );
    let (_, answer) = agent
        .validate_and_run(
            json!({ "code": format!("(await {}).data.books.length", document("{ books { id } }")) }),
        )
        .await;
    assert_eq!(answer.value(), 2);
    let computed = "api.graphql.request({ query: 'mutation { remove' + 'Book(id: 1) }' })";
    agent.validate_and_run(json!({ "code": computed })).await.1.error("POLICY_DENIED");
    assert_mentions(
        &agent
            .call("validate_code", json!({ "code": "query { bokks { id } }" }))
            .await
            .error("INVALID_ARGUMENTS")["message"],
        "bokks",
    );
}

#[tokio::test]
async fn a_person_approves_the_whole_document() {
    let (platform, _server) = library(json!({ "policy": { "approve": ["delete"] } })).await;
    let (agent, query) =
        (platform.agent("library"), "mutation { removeBook(id: 1) addBook(book: { title: \"t\" }) { id } }");
    let call = agent.run(&document(query)).await.error("APPROVAL_REQUIRED")["approval"]["calls"][0].take();
    assert_eq!(call["arguments"]["query"], query);
    assert_mentions(&call["description"], "mutation.removeBook; mutation.addBook");
    assert_mentions(
        &agent.run("api.mutation.shelf()").await.error("INVALID_ARGUMENTS")["message"],
        "$select",
    );
    agent.run("api.mutation.shelf({ $select: 'removeAll' })").await.pause();
}

#[tokio::test]
async fn hosted_schemas_compile_select_sensibly_and_diff_down_to_nested_arguments() {
    let schema = "extend schema @link(url: \"x\") scalar String interface Node { id: ID! }
        type User implements Node @key(fields: \"id\") { id: ID! at: AWSDateTime @auth repos(first: Int): Repos }
        type Repos { total: Int } type Complaint { message: String } type Ok { user: User! } union Outcome = Ok | Complaint
        type SavePayload { user: User userErrors: [Complaint!]! }
        type Query { me: User find(key: String!): Outcome } type Mutation { save(name: String): SavePayload } schema { query: Query mutation: Mutation }";
    let (platform, upstream) =
        tokio::join!(Platform::embedded(&[]), Upstream::answering(|_| ok(json!({ "data": {} }))));
    platform.publish("hosted", schema.into(), upstream.manifest(json!({}))).await;
    platform
        .agent("hosted")
        .run("await api.query.find({ key: 'k' }); await api.mutation.save({})")
        .await
        .value();
    let sent = upstream.take();
    assert_mentions(sent[0].text(), "... on Ok { user { id at } }");
    assert_mentions(sent[1].text(), "{ user { id at } userErrors { message } }");
    for (from, to, breaks) in [
        ("repos(first: Int)", "repos(first: Int, org: ID!)", true),
        ("repos(first: Int)", "repos(top: Int)", true),
        ("repos(first: Int)", "repos(first: Int, org: ID! = 1)", false),
        ("implements Node", "", true),
        ("key: String!", "key: ID!", true),
        ("key: String!", "key: String", false),
    ] {
        assert_eq!(
            platform.upload(&json!({ "source": "hosted", "openapi": schema.replace(from, to) })).await.ok()["apiDiff"]
                ["breaking"],
            breaks,
            "{to}"
        );
    }
    let misspelt = json!({ "policy": { "blockedFields": ["User.emial"] } });
    platform
        .upload(&json!({ "source": "hosted", "openapi": schema, "manifest": misspelt }))
        .await
        .assert_refused(422, "no field `emial`");
}

#[tokio::test]
async fn a_deletion_inside_any_group_needs_approval_and_is_never_selected_unasked() {
    let schema =
        "type Query { ok: Boolean } type Mutation { user(id: ID!): Account admin: Admin pay(sum: Int): Paid }
        type Account { delete: Boolean } type Admin { users: Users } type Users { removeOne(id: ID): Boolean }
        type Paid { deleteAfter: Int customerUserErrors: [Problem] } type Problem { message: String }";
    let (platform, upstream) =
        tokio::join!(Platform::embedded(&[]), Upstream::answering(|_| ok(json!({ "data": {} }))));
    platform
        .publish("g", schema.into(), upstream.manifest(json!({ "policy": { "approve": ["delete"] } })))
        .await;
    let agent = platform.agent("g");
    agent.run("api.mutation.user({ id: 1 })").await.error("INVALID_ARGUMENTS");
    agent.run("api.mutation.user({ id: 1, $select: 'delete' })").await.pause();
    agent.run("api.mutation.admin({ $select: 'users { removeOne(id: 1) }' })").await.pause();
    agent.run("api.mutation.pay({ sum: 1 })").await.value();
    let sent = upstream.take();
    assert_eq!(sent.len(), 1);
    assert_mentions(sent[0].text(), "customerUserErrors { message }");
}

#[tokio::test]
async fn a_connection_is_walked_or_warned_of() {
    let (platform, _server) = library(json!({})).await;
    let agent = platform.agent("library");
    assert_mentions(agent.search("query.loans").await.first, "Paged<LoanConnection, Loan>");
    for arguments in ["", "{ first: 7, $select: 'edges { node { id } }' }", "{ last: 50 }"] {
        let walked = agent
            .run(&format!("new Set((await api.query.loans({arguments}).all()).map((loan) => loan.id)).size"))
            .await;
        assert_eq!((walked.value(), walked.notes.as_str()), (json!(120), ""), "{arguments}");
    }
    assert_mentions(agent.run("api.query.loans({ first: 2 })").await.notes, "only its first page");
    let query =
        "query($after: String) { loans(first: 2, after: $after) { pageInfo { hasNextPage endCursor } } }";
    assert_mentions(agent.run(&document(query)).await.notes, "only the first page of `data.loans`");
    let by_hand = format!(
        "const {{ data }} = await {}; return api.graphql.request({{ query: '{query}', variables: {{ after: data.loans.pageInfo.endCursor }} }})",
        document(query)
    );
    assert_eq!(agent.run(&by_hand).await.notes, "");
}

#[tokio::test]
async fn a_mutation_with_user_errors_is_not_done() {
    let (platform, _server) = library(json!({})).await;
    let agent = platform.agent("library");
    assert_mentions(
        agent.run("api.mutation.renew({ id: 1 })").await.notes,
        "failed: mutation.renew (MUTATION /renew) 200: userErrors: It is overdue",
    );
    assert_mentions(
        agent.run("api.mutation.renew({ id: 1, $select: 'loan { id }' })").await.notes,
        "unknown: mutation.renew",
    );
}
