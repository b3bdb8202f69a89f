//! A Gitea with one user, and nothing that would reach beyond loopback.

use std::os::unix::process::CommandExt;

use nix::unistd::{Uid, User};

use super::{Files, Process, free_port, http, repository, succeed, tool};

pub(crate) struct Gitea {
    _process: Process,
    origin: String,
    _files: Files,
}

impl Gitea {
    pub(crate) const LOGIN: &str = "ada:gitea-password";
    pub(crate) const PAGE_SIZE: u32 = 10;

    pub(crate) async fn start() -> Self {
        let files = Files::new();
        let port = free_port();
        let settings = [
            format!(
                "[server]\nHTTP_ADDR = 127.0.0.1\nHTTP_PORT = {port}\nROOT_URL = http://127.0.0.1:{port}/"
            ),
            "DISABLE_SSH = true\nOFFLINE_MODE = true\n[database]\nDB_TYPE = sqlite3".into(),
            "[security]\nINSTALL_LOCK = true\nPASSWORD_HASH_ALGO = pbkdf2_v1".into(),
            "[cron.update_checker]\nENABLED = false\n[picture]\nDISABLE_GRAVATAR = true".into(),
            format!("ENABLE_FEDERATED_AVATAR = false\n[api]\nDEFAULT_PAGING_NUM = {}", Self::PAGE_SIZE),
        ];
        let config = files.write("app.ini", settings.join("\n"));
        // Gitea refuses to run as root, and another user may not be able to read the checkout.
        let program = files.path("gitea");
        let mut copy = tool("cp");
        copy.arg(repository(".tools/bin/gitea")).arg(&program);
        succeed(copy).await;
        let user = Uid::effective().is_root().then(|| User::from_name("nobody").unwrap().unwrap());
        for path in [files.path(""), config.clone()] {
            std::os::unix::fs::chown(path, user.as_ref().map(|user| user.uid.as_raw()), None).unwrap();
        }
        let gitea = |arguments: &str| {
            let mut command = tool(&program);
            command.args(arguments.split(' ')).args(["--config", &config, "--work-path", &files.path("")]);
            command.env("HOME", files.root()).current_dir(files.root());
            if let Some(user) = &user {
                command
                    .uid(user.uid.as_raw())
                    .gid(user.gid.as_raw())
                    .env("PATH", "/usr/local/bin:/usr/bin:/bin");
            }
            command
        };
        succeed(gitea("migrate")).await;
        let account =
            "--username ada --password gitea-password --email ada@example.com --must-change-password=false";
        succeed(gitea(&format!("admin user create {account}"))).await;
        let mut process = Process::start(gitea("web"));
        let origin = format!("http://127.0.0.1:{port}");
        process.until_ok(&format!("{origin}/api/v1/version")).await;
        Self { _process: process, origin, _files: files }
    }

    pub(crate) fn api_url(&self) -> String {
        format!("{}/api/v1", self.origin)
    }

    pub(crate) async fn spec(&self) -> String {
        http().get(format!("{}/swagger.v1.json", self.origin)).send().await.unwrap().text().await.unwrap()
    }
}
