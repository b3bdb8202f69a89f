//! Finds the embedding model: a folder, or a name that is downloaded once.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use stator_embedding::{FILES, Model, POOLING_FILE};

use crate::settings::{Trust, misconfigured, user_cache, variable};

#[derive(clap::Args)]
#[command(next_help_heading = "Search")]
pub(crate) struct Embedding {
    /// Adds vector search: a folder, or a name like sentence-transformers/all-MiniLM-L6-v2
    #[arg(long, env = "STATOR_EMBEDDING_MODEL", value_name = "MODEL")]
    embedding_model: Option<String>,
    /// Where models are downloaded to [default: ~/.cache/stator/models]
    #[arg(long, env = "STATOR_MODEL_DIR", value_name = "DIR")]
    model_dir: Option<PathBuf>,
}

impl Embedding {
    pub(crate) async fn load(&self, trust: &Trust) -> Result<Option<Model>> {
        let Some(name) = &self.embedding_model else { return Ok(None) };
        let load = async {
            let folder =
                if Path::new(name).is_dir() { name.into() } else { self.download(name, trust).await? };
            anyhow::Ok(tokio::task::spawn_blocking(move || Model::load(&folder)).await??)
        };
        load.await.map(Some).map_err(|error| {
            misconfigured("STATOR_EMBEDDING_MODEL", format!("cannot load {name}: {error:#}"))
        })
    }

    async fn download(&self, name: &str, trust: &Trust) -> Result<PathBuf> {
        let name = if name.contains('/') { name.to_owned() } else { format!("sentence-transformers/{name}") };
        let plain = |part: &str| {
            part.starts_with(|c: char| c.is_ascii_alphanumeric())
                && part.chars().all(|c| c.is_ascii_alphanumeric() || "._-".contains(c))
        };
        if !name.split_once('/').is_some_and(|(owner, model)| plain(owner) && plain(model)) {
            bail!("it is neither a folder nor a model's name");
        }
        let models = self.model_dir.clone().or_else(|| Some(user_cache()?.join("models")));
        let folder = models.context("set STATOR_MODEL_DIR to a folder for it")?.join(&name);
        if FILES.iter().all(|file| folder.join(file).exists()) {
            return Ok(folder);
        }
        tracing::info!("downloading {name} to {}", folder.display());
        let hub = variable("HF_ENDPOINT")?.unwrap_or_else(|| "https://huggingface.co".to_owned());
        let client = trust.client()?.read_timeout(Duration::from_secs(300)).build()?;
        for file in [POOLING_FILE].iter().chain(&FILES) {
            let response = client
                .get(format!("{}/{name}/resolve/main/{file}", hub.trim_end_matches('/')))
                .send()
                .await?;
            if *file == POOLING_FILE && response.status() == reqwest::StatusCode::NOT_FOUND {
                continue;
            }
            let (mut response, path) = (response.error_for_status()?, folder.join(file));
            std::fs::create_dir_all(path.parent().unwrap_or(&folder))?;
            let mut partial = tempfile::NamedTempFile::new_in(&folder)?;
            while let Some(chunk) = response.chunk().await? {
                partial.write_all(&chunk)?;
            }
            partial.persist(path)?;
        }
        Ok(folder)
    }
}
