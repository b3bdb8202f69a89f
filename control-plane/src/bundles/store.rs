//! Where the bytes of bundles are kept: S3, or a folder.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use aws_sdk_s3::config::timeout::TimeoutConfig;
use aws_sdk_s3::config::{RequestChecksumCalculation, ResponseChecksumValidation};
use aws_sdk_s3::error::DisplayErrorContext;
use bytes::Bytes;

use crate::error::{Error, Kind, Result};

const UPLOAD_TIME: Duration = Duration::from_secs(3600);

/// A place for files that never change.
#[derive(Clone)]
pub struct BundleStore(Place);

#[derive(Clone)]
enum Place {
    Folder(PathBuf),
    S3 { client: aws_sdk_s3::Client, bucket: String, prefix: String },
}

fn away(cause: impl std::error::Error) -> Error {
    Kind::Unavailable
        .with("The bundle store is not available. Try again shortly.")
        .because(DisplayErrorContext(cause))
}

impl BundleStore {
    /// A folder, which is made if it is missing.
    pub fn folder(path: &Path) -> Result<Self> {
        let failed =
            |error| Kind::InvalidRequest.with(format!("cannot write to {}", path.display())).because(error);
        std::fs::create_dir_all(path).and_then(|()| tempfile::tempfile_in(path)).map_err(failed)?;
        Ok(Self(Place::Folder(path.into())))
    }

    /// `s3://bucket/prefix` with the usual `AWS_*` variables, or a folder.
    pub async fn open(location: &str) -> Result<Self> {
        let invalid = || Kind::InvalidRequest.with("it must be s3://bucket/prefix or a folder");
        let Some(rest) = location.strip_prefix("s3://") else {
            return if location.contains("://") { Err(invalid()) } else { Self::folder(Path::new(location)) };
        };
        let (bucket, prefix) = rest.split_once('/').unwrap_or((rest, ""));
        if bucket.is_empty() {
            return Err(invalid());
        }
        let shared = aws_config::load_from_env().await;
        let has_endpoint =
            shared.endpoint_url().is_some() || std::env::var_os("AWS_ENDPOINT_URL_S3").is_some();
        let timeouts = TimeoutConfig::builder()
            .connect_timeout(Duration::from_secs(3))
            .operation_timeout(Duration::from_secs(20));
        // Other S3-compatible stores often have no host name for each bucket and no newer checksums.
        // Every file is checked against its digest anyway.
        let mut config = aws_sdk_s3::config::Builder::from(&shared)
            .force_path_style(has_endpoint)
            .request_checksum_calculation(RequestChecksumCalculation::WhenRequired)
            .response_checksum_validation(ResponseChecksumValidation::WhenRequired)
            .timeout_config(timeouts.build());
        if shared.region().is_none() {
            if !has_endpoint {
                return Err(Kind::InvalidRequest.with("an S3 store needs AWS_REGION"));
            }
            config = config.region(aws_sdk_s3::config::Region::new("us-east-1"));
        }
        let prefix = prefix.split('/').filter(|part| !part.is_empty()).flat_map(|part| [part, "/"]).collect();
        Ok(Self(Place::S3 {
            client: aws_sdk_s3::Client::from_conf(config.build()),
            bucket: bucket.into(),
            prefix,
        }))
    }

    /// Returns once the file is durable. A reader sees all of it or nothing.
    pub(crate) async fn put(&self, key: &str, bytes: Bytes) -> Result<()> {
        match &self.0 {
            Place::Folder(folder) => {
                let path = folder.join(key);
                tokio::task::spawn_blocking(move || write_whole(&path, &bytes)).await?.map_err(away)
            }
            Place::S3 { client, bucket, prefix } => {
                let request =
                    client.put_object().bucket(bucket).key(format!("{prefix}{key}")).body(bytes.into());
                request.send().await.map(drop).map_err(away)
            }
        }
    }

    /// A file that was written a moment ago may belong to an upload whose row is still to come.
    pub(crate) async fn delete_unless_fresh(&self, key: &str) -> Result<()> {
        let is_old = |written: Option<SystemTime>| {
            written.and_then(|at| at.elapsed().ok()).is_some_and(|age| age > UPLOAD_TIME)
        };
        match &self.0 {
            Place::Folder(folder)
                if is_old(std::fs::metadata(folder.join(key)).and_then(|file| file.modified()).ok()) =>
            {
                tokio::fs::remove_file(folder.join(key)).await.map_err(away)
            }
            Place::Folder(_) => Ok(()),
            Place::S3 { client, bucket, prefix } => {
                let head = client
                    .head_object()
                    .bucket(bucket)
                    .key(format!("{prefix}{key}"))
                    .send()
                    .await
                    .map_err(away)?;
                if is_old(head.last_modified.and_then(|at| at.try_into().ok())) {
                    client
                        .delete_object()
                        .bucket(bucket)
                        .key(format!("{prefix}{key}"))
                        .send()
                        .await
                        .map_err(away)?;
                }
                Ok(())
            }
        }
    }

    pub(crate) async fn get(&self, key: &str) -> Result<Option<Bytes>> {
        match &self.0 {
            Place::Folder(folder) => match tokio::fs::read(folder.join(key)).await {
                Err(error) if error.kind() == std::io::ErrorKind::NotFound => Ok(None),
                read => read.map(|bytes| Some(bytes.into())).map_err(away),
            },
            Place::S3 { client, bucket, prefix } => {
                match client.get_object().bucket(bucket).key(format!("{prefix}{key}")).send().await {
                    Err(error) if error.as_service_error().is_some_and(|error| error.is_no_such_key()) => {
                        Ok(None)
                    }
                    reply => Ok(Some(reply.map_err(away)?.body.collect().await.map_err(away)?.into_bytes())),
                }
            }
        }
    }
}

fn write_whole(path: &Path, bytes: &[u8]) -> std::io::Result<()> {
    let folder = path.parent().unwrap_or(path);
    std::fs::create_dir_all(folder)?;
    let mut file = tempfile::NamedTempFile::new_in(folder)?;
    file.write_all(bytes)?;
    file.as_file().sync_all()?;
    file.persist(path)?;
    std::fs::File::open(folder)?.sync_all()
}
