//! `stator print-egress-policy`.

use std::collections::BTreeSet;

use anyhow::{Context, Result};
use reqwest::Method;
use serde_json::{Value, json};
use stator_control_plane::{BundleStore, EgressPolicy};
use url::Url;

use crate::output;
use crate::remote::{Client, Server};
use crate::server::database::Installation;
use crate::settings::{Trust, required, variable};

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Json,
    /// Settings for the sandbox runtime `srt`
    Srt,
    /// A Kubernetes NetworkPolicy, with the addresses that the names have now
    Networkpolicy,
}

/// It reads the database if one is named, and otherwise asks the server as an admin.
#[derive(clap::Args)]
pub(crate) struct Args {
    #[arg(long, default_value = "json")]
    format: Format,
    /// The same as --format json
    #[arg(long, hide = true, conflicts_with = "format")]
    json: bool,
    #[command(flatten)]
    installation: Installation,
    #[command(flatten)]
    server: Server,
    #[command(flatten)]
    trust: Trust,
}

async fn read(args: &Args) -> Result<EgressPolicy> {
    let store = match &args.installation.data_dir {
        Some(folder) => BundleStore::folder(folder)?,
        None if variable::<String>("STATOR_DATABASE_URL")?.is_some() => {
            BundleStore::open(&required::<String>("STATOR_BUNDLE_STORE", "s3://bucket/prefix or a folder")?)
                .await?
        }
        None => {
            let client = Client::new(&args.server, &args.trust)?;
            return Ok(serde_json::from_str(
                &client.text(client.request(Method::GET, &["egress"], &[])?).await?,
            )?);
        }
    };
    Ok(EgressPolicy::of_all(&args.installation.open().await?, store).await?)
}

fn rule(origin: &Url) -> Result<Value> {
    let addresses = origin.socket_addrs(|| None).with_context(|| format!("cannot resolve {origin}"))?;
    let blocks: BTreeSet<_> =
        addresses.iter().map(|address| ipnet::IpNet::from(address.ip()).to_string()).collect();
    let peers: Value = blocks.iter().map(|cidr| json!({ "ipBlock": { "cidr": cidr } })).collect();
    // A rule without peers would allow every address.
    anyhow::ensure!(!blocks.is_empty(), "{origin} has no address");
    Ok(json!({ "to": peers, "ports": [{ "protocol": "TCP", "port": origin.port_or_known_default() }] }))
}

pub(crate) async fn run(args: Args) -> Result<()> {
    let policy = read(&args).await?;
    for source in &policy.unlisted {
        eprintln!("warning: the database of {source} needs a rule of its own, since its address is a secret");
    }
    let origins = policy.origins.iter().map(|origin| Url::parse(origin)).collect::<Result<Vec<_>, _>>()?;
    output::json(&match args.format {
        Format::Json => json!(policy),
        Format::Srt => json!({
            "network": { "allowedDomains": origins.iter().filter_map(Url::host_str).collect::<BTreeSet<_>>(), "deniedDomains": [] },
            "filesystem": { "denyRead": [], "allowWrite": [], "denyWrite": [] },
            "fingerprint": policy.fingerprint,
        }),
        Format::Networkpolicy => json!({
            "apiVersion": "networking.k8s.io/v1",
            "kind": "NetworkPolicy",
            "metadata": { "name": "stator-worker-egress", "annotations": { "stator/egress-fingerprint": policy.fingerprint } },
            "spec": {
                "podSelector": { "matchLabels": { "app.kubernetes.io/name": "stator", "app.kubernetes.io/component": "worker" } },
                "policyTypes": ["Egress"],
                "egress": origins.iter().map(rule).collect::<Result<Value>>()?,
            },
        }),
    });
    Ok(())
}
