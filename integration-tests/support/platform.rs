//! Stator itself, in one process or as a cluster.

use std::ops::Deref;

use super::services::{Nats, Postgres, S3};
use super::{Api, Files, Process, Upstream, Value, free_port, json, shop, stator};

pub(crate) const OWNER_KEY: &str = "amt_owner_0123456789abcdefghijklmnopqrstuv";
pub(crate) const SECRET_KEY: &str = "000102030405060708090a0b0c0d0e0f101112131415161718191a1b1c1d1e1f";
pub(crate) const WORKER_TOKEN: &str = "worker-token-0123456789abcdefghijklmnop";
pub(crate) const CREDENTIAL: &str = "planted-credential-4711";

pub(crate) type Settings<'a> = [(&'a str, &'a str)];

/// One Stator process.
pub(crate) struct Node {
    pub process: Process,
    pub url: String,
    /// Where a control plane serves workers.
    pub grpc_url: String,
}

impl Node {
    pub(crate) async fn start(args: &[&str], settings: &[(String, String)]) -> Self {
        let (address, grpc) = (format!("127.0.0.1:{}", free_port()), format!("127.0.0.1:{}", free_port()));
        let mut command = stator(args);
        command
            .env("STATOR_LISTEN", &address)
            .env("STATOR_GRPC_LISTEN", &grpc)
            .envs(settings.iter().cloned());
        let mut node = Self {
            process: Process::start(command),
            url: format!("http://{address}"),
            grpc_url: format!("http://{grpc}"),
        };
        node.ready().await;
        node
    }

    pub(crate) async fn ready(&mut self) {
        self.process.until_ok(&format!("{}/ready", self.url)).await;
    }

    /// Kills it, and starts it again with `settings` changed.
    pub(crate) async fn restart(&mut self, settings: &Settings<'_>) {
        self.process.restart(settings);
        self.ready().await;
    }

    pub(crate) fn owner(&self) -> Api {
        Api { url: self.url.clone(), key: OWNER_KEY.into() }
    }
}

/// Derefs to the owner's client of the first replica.
pub(crate) struct Platform {
    pub planes: Vec<Node>,
    pub workers: Vec<Node>,
    pub nats: Option<Nats>,
    pub files: Files,
    settings: Vec<(String, String)>,
    owner: Api,
}

impl Deref for Platform {
    type Target = Api;

    fn deref(&self) -> &Api {
        &self.owner
    }
}

fn settings(groups: &[&Settings<'_>]) -> Vec<(String, String)> {
    let common = [
        ("STATOR_BOOTSTRAP_KEY", OWNER_KEY),
        ("STATOR_EGRESS_ALLOW", "127.0.0.1/32"),
        ("STATOR_LOG_LEVEL", "trace"),
    ];
    common
        .iter()
        .chain(groups.iter().copied().flatten())
        .map(|(name, value)| (name.to_string(), value.to_string()))
        .collect()
}

impl Platform {
    async fn of(command: &str, settings: Vec<(String, String)>, nats: Option<Nats>, files: Files) -> Self {
        let plane = Node::start(&[command], &settings).await;
        Self { owner: plane.owner(), planes: vec![plane], workers: Vec::new(), nats, files, settings }
    }

    pub(crate) async fn embedded(more: &Settings<'_>) -> Self {
        let files = Files::new();
        Self::of("serve", settings(&[&[("STATOR_DATA_DIR", &files.path("data"))], more]), None, files).await
    }

    /// `serve --openapi`, with the source `api`.
    pub(crate) async fn local(spec: impl ToString, manifest: Value, more: &Settings<'_>) -> Self {
        let files = Files::new();
        let (spec, manifest) =
            (files.write("spec", spec.to_string()), files.write("manifest", manifest.to_string()));
        let given =
            [("STATOR_OPENAPI", spec.as_str()), ("STATOR_MANIFEST", &manifest), ("STATOR_EGRESS_ALLOW", "")];
        Self::of("serve", settings(&[&given, more]), None, files).await
    }

    /// Writes the source of [`Platform::local`] as an npm package, and gives its folder.
    pub(crate) async fn package(&self) -> String {
        let [spec, manifest, sdk] = ["spec", "manifest", "sdk"].map(|name| self.files.path(name));
        super::succeed(stator(&["sdk", &spec, "--manifest", &manifest, "-o", &sdk])).await;
        sdk
    }

    pub(crate) async fn cluster(more: &Settings<'_>) -> Self {
        let mut cluster = Self::without_workers(more).await;
        cluster.add_worker().await;
        cluster
    }

    pub(crate) async fn without_workers(more: &Settings<'_>) -> Self {
        let (postgres, s3, nats) = tokio::join!(Postgres::shared(), S3::shared(), Nats::start(&[]));
        let parts = [
            ("STATOR_DATABASE_URL", &*postgres.database().await),
            ("STATOR_NATS_URL", &nats.url()),
            ("STATOR_BUNDLE_STORE", &format!("s3://{}/stator", s3.bucket().await)),
            ("STATOR_SECRET_KEY", SECRET_KEY),
            ("STATOR_WORKER_TOKEN", WORKER_TOKEN),
            ("AWS_ENDPOINT_URL", &s3.url()),
            ("AWS_REGION", "us-east-1"),
            ("AWS_ACCESS_KEY_ID", "test"),
            ("AWS_SECRET_ACCESS_KEY", "test"),
        ];
        Self::of("control-plane", settings(&[&parts, more]), Some(nats), Files::new()).await
    }

    pub(crate) fn setting(&self, name: &str) -> Option<&str> {
        self.settings.iter().rfind(|(known, _)| known == name).map(|(_, value)| value.as_str())
    }

    /// A command with the control plane's settings.
    pub(crate) fn operator(&self, args: &[&str]) -> std::process::Command {
        let mut command = stator(args);
        command.envs(self.settings.iter().cloned());
        command
    }

    /// A worker gets no setting of the database, the store or the keys.
    pub(crate) async fn add_worker(&mut self) {
        let withheld = ["STATOR_DATABASE", "STATOR_BUNDLE", "STATOR_SECRET", "STATOR_BOOTSTRAP", "AWS_"];
        let mut settings = vec![("STATOR_CONTROL_PLANE_URL".to_owned(), self.planes[0].grpc_url.clone())];
        settings.extend(
            self.settings
                .iter()
                .filter(|(name, _)| !withheld.iter().any(|prefix| name.starts_with(prefix)))
                .cloned(),
        );
        self.workers.push(Node::start(&["worker"], &settings).await);
    }

    /// The owner's client of another replica, where there can be one.
    pub(crate) async fn replica(&mut self) -> Api {
        if self.nats.is_some() {
            self.planes.push(Node::start(&["control-plane"], &self.settings).await);
        }
        self.planes.last().unwrap().owner()
    }

    pub(crate) async fn kill_and_restart(&mut self) {
        self.planes.iter_mut().chain(&mut self.workers).for_each(|node| node.process.kill());
        for node in self.planes.iter_mut().chain(&mut self.workers) {
            node.restart(&[]).await;
        }
    }

    pub(crate) fn logs(&self) -> String {
        self.planes.iter().chain(&self.workers).map(|node| node.process.log()).collect()
    }

    /// Publishes [`shop`] as `shop`, with a bearer credential and the manifest keys of `more`.
    pub(crate) async fn open_shop(&self, more: Value) -> Upstream {
        let upstream = Upstream::start().await;
        let mut manifest = upstream.manifest(more);
        manifest["auth"] = json!({ "type": "bearer", "secret": "TOKEN" });
        self.publish("shop", shop(&[]), manifest).await;
        self.set_secret("shop", "TOKEN", CREDENTIAL).await;
        upstream
    }
}
