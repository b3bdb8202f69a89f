//! A client of the HTTP API.

use std::sync::LazyLock;

use aws_lc_rs::hmac;
use reqwest::header::HeaderMap;
use reqwest::{Method, RequestBuilder};

use super::{Value, json, text};

pub(crate) fn http() -> reqwest::Client {
    // No connection is kept, since each test has a runtime of its own.
    static CLIENT: LazyLock<reqwest::Client> = LazyLock::new(|| {
        let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
        reqwest::Client::builder()
            .no_proxy()
            .pool_max_idle_per_host(0)
            .timeout(std::time::Duration::from_secs(150))
            .build()
            .unwrap()
    });
    CLIENT.clone()
}

pub(crate) fn now() -> i64 {
    jiff::Timestamp::now().as_second()
}

#[derive(Debug)]
pub(crate) struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub text: String,
}

impl Reply {
    pub(crate) async fn to(request: RequestBuilder) -> Self {
        Self::try_to(request).await.unwrap()
    }

    pub(crate) async fn try_to(request: RequestBuilder) -> reqwest::Result<Self> {
        let response = request.send().await?;
        Ok(Self {
            status: response.status().as_u16(),
            headers: response.headers().clone(),
            text: response.text().await?,
        })
    }

    #[track_caller]
    pub(crate) fn ok(&self) -> Value {
        assert!((200..300).contains(&self.status), "{self:?}");
        if self.text.is_empty() { Value::Null } else { serde_json::from_str(&self.text).unwrap() }
    }

    #[track_caller]
    pub(crate) fn assert_refused(&self, status: u16, naming: &str) {
        let error = serde_json::from_str::<Value>(&self.text).unwrap_or_default()["error"].take();
        let named = error["code"].is_string()
            && error["message"].as_str().is_some_and(|message| message.contains(naming));
        assert!(
            self.status == status && named,
            "expected {status} and {naming:?}: {} {}",
            self.status,
            self.text
        );
    }
}

#[derive(Clone)]
pub(crate) struct Api {
    pub url: String,
    pub key: String,
}

impl Api {
    pub(crate) fn with_key(&self, key: &str) -> Self {
        Self { url: self.url.clone(), key: key.into() }
    }

    pub(crate) fn key_id(&self) -> &str {
        self.key.split('_').nth(1).unwrap()
    }

    pub(crate) fn request(&self, method: Method, path: &str) -> RequestBuilder {
        let request =
            http().request(method, format!("{}{path}", self.url)).header("content-type", "application/json");
        if self.key.is_empty() { request } else { request.bearer_auth(&self.key) }
    }

    pub(crate) async fn send(&self, method: Method, path: &str, body: Value) -> Reply {
        Reply::to(self.request(method, path).body(body.to_string())).await
    }

    pub(crate) async fn get(&self, path: &str) -> Reply {
        Reply::to(self.request(Method::GET, path)).await
    }

    pub(crate) async fn post(&self, path: &str, body: Value) -> Reply {
        self.send(Method::POST, path, body).await
    }

    pub(crate) async fn delete(&self, path: &str) -> Reply {
        Reply::to(self.request(Method::DELETE, path)).await
    }

    pub(crate) async fn items(&self, path: &str) -> Value {
        self.get(path).await.ok()["items"].take()
    }

    pub(crate) fn signed(&self, body: Vec<u8>, at: i64) -> RequestBuilder {
        let message = [format!("{at}.").as_bytes(), &body].concat();
        let signature = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, self.key.as_bytes()), &message);
        let request =
            self.request(Method::POST, "/api/openapi-artifacts/upload").header("x-armature-timestamp", at);
        request.header("x-armature-signature", hex::encode(signature)).body(body)
    }

    pub(crate) async fn upload(&self, body: &Value) -> Reply {
        Reply::to(self.signed(body.to_string().into(), now())).await
    }

    /// A client with a new key.
    pub(crate) async fn issue(&self, role: &str) -> Self {
        self.grant(json!({ "name": role, "role": role })).await
    }

    pub(crate) async fn grant(&self, grant: Value) -> Self {
        self.with_key(&text(&self.post("/api/keys", grant).await.ok()["key"]))
    }

    pub(crate) async fn set_secret(&self, slug: &str, name: &str, value: &str) {
        self.send(Method::PUT, &format!("/api/sources/{slug}/secrets/{name}"), json!({ "value": value }))
            .await
            .ok();
    }

    /// Makes the source if it is missing, and makes `spec` active.
    pub(crate) async fn publish(&self, slug: &str, spec: Value, manifest: Value) -> Value {
        self.post("/api/sources", json!({ "slug": slug })).await;
        self.upload(&json!({ "source": slug, "openapi": spec, "manifest": manifest, "promote": true }))
            .await
            .ok()
    }

    /// Makes the source if it is missing, has a worker read its catalogue, and makes that active.
    pub(crate) async fn adopt(&self, slug: &str, kind: &str, manifest: Value) -> Value {
        self.post("/api/sources", json!({ "slug": slug })).await;
        let synced = self
            .post(&format!("/api/sources/{slug}/sync"), json!({ "kind": kind, "manifest": manifest }))
            .await
            .ok();
        self.promote(&synced).await;
        synced
    }

    pub(crate) async fn promote(&self, stored: &Value) {
        self.post(&format!("/api/bundles/{}/promote", text(&stored["bundleId"])), json!({})).await.ok();
    }

    /// The command line, set up as this client.
    pub(crate) fn cli(&self, args: &[&str]) -> std::process::Command {
        let mut command = super::stator(args);
        command.env("STATOR_URL", &self.url).env("STATOR_API_KEY", &self.key);
        command
    }
}
