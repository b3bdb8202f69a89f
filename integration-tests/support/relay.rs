//! A TCP relay in front of a service, to add TLS or to cut the service off.

use std::sync::Arc;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};
use rustls::pki_types::PrivateKeyDer;
use tokio::io::copy_bidirectional;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio_rustls::TlsAcceptor;
use tokio_util::task::AbortOnDropHandle;

use super::{Files, free_port};

/// A private authority and a certificate for loopback, as the paths of PEM files.
pub(crate) struct Certificates {
    pub authority: String,
    pub chain: String,
    pub key: String,
    acceptor: TlsAcceptor,
    _files: Files,
}

impl Certificates {
    pub(crate) fn new() -> Self {
        let mut authority = CertificateParams::default();
        authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        authority.distinguished_name.push(rcgen::DnType::CommonName, "test authority");
        let (authority, key) = (
            CertifiedIssuer::self_signed(authority, KeyPair::generate().unwrap()).unwrap(),
            KeyPair::generate().unwrap(),
        );
        let leaf = CertificateParams::new(["127.0.0.1".into(), "localhost".into()])
            .unwrap()
            .signed_by(&key, &authority)
            .unwrap();
        let private = PrivateKeyDer::try_from(key.serialize_der()).unwrap();
        let config =
            rustls::ServerConfig::builder_with_provider(rustls::crypto::aws_lc_rs::default_provider().into())
                .with_safe_default_protocol_versions()
                .unwrap()
                .with_no_client_auth()
                .with_single_cert(vec![leaf.der().clone()], private)
                .unwrap();
        let files = Files::new();
        Self {
            authority: files.write("authority.pem", authority.pem()),
            chain: files.write("chain.pem", leaf.pem()),
            key: files.write("key.pem", key.serialize_pem()),
            acceptor: Arc::new(config).into(),
            _files: files,
        }
    }
}

/// Dropping it cuts every connection.
pub(crate) struct Relay {
    pub port: u16,
    _task: AbortOnDropHandle<()>,
}

impl Relay {
    pub(crate) async fn start(origin: &str, tls: Option<&Certificates>) -> Self {
        Self::on(free_port(), origin, tls).await
    }

    pub(crate) async fn on(port: u16, origin: &str, tls: Option<&Certificates>) -> Self {
        Self::open(port, vec![origin.into()], tls).await
    }

    /// Each connection goes to the first of `origins` that takes it.
    pub(crate) async fn balancing(origins: Vec<String>) -> Self {
        Self::open(free_port(), origins, None).await
    }

    async fn open(port: u16, origins: Vec<String>, tls: Option<&Certificates>) -> Self {
        let targets: Arc<[std::net::SocketAddr]> =
            origins.iter().map(|origin| origin.rsplit('/').next().unwrap().parse().unwrap()).collect();
        let listener =
            super::eventually("the port is free", async || TcpListener::bind(("127.0.0.1", port)).await.ok())
                .await;
        let acceptor = tls.map(|certificates| certificates.acceptor.clone());
        let relay = async move {
            let mut connections = JoinSet::new();
            while let Ok((mut client, _)) = listener.accept().await {
                let (acceptor, targets) = (acceptor.clone(), targets.clone());
                connections.spawn(async move {
                    let mut service = TcpStream::connect(&*targets).await?;
                    service.set_nodelay(true).and(client.set_nodelay(true))?;
                    match acceptor {
                        Some(acceptor) => {
                            copy_bidirectional(&mut acceptor.accept(client).await?, &mut service).await
                        }
                        None => copy_bidirectional(&mut client, &mut service).await,
                    }
                });
            }
        };
        Self { port, _task: AbortOnDropHandle::new(tokio::spawn(relay)) }
    }
}
