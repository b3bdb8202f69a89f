//! The control plane over gRPC.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use parking_lot::RwLock;
use secrecy::{ExposeSecret, SecretString};
use stator_proto::control_client::ControlClient;
use stator_proto::token::Verifier;
use stator_proto::{
    CallRecord, ControlLink, CredentialReply, Declined, HelloRequest, Job, JobMessage, JournalRequest,
    KeepRequest, LinkError, MemberRequest, Ticket,
};
use tonic::transport::{Channel, Endpoint};
use tonic::{Code, Request, Response, Status};

use crate::WorkerError;

const TIMEOUT: Duration = Duration::from_secs(10);
/// Every request is safe to repeat, and these waits cover a replica being replaced.
const RETRY_WAITS_MS: [u64; 4] = [20, 200, 600, 1200];
const MAX_REPLY_BYTES: usize = 256 << 20;

/// The worker's connection to the control plane.
#[derive(Clone)]
pub struct ControlPlane {
    client: ControlClient<Channel>,
    token: Arc<SecretString>,
    verifier: Arc<RwLock<Verifier>>,
}

impl ControlPlane {
    /// Connects on first use, and again whenever the connection breaks.
    pub fn new(endpoint: Endpoint, worker_token: SecretString) -> Self {
        let endpoint = endpoint.connect_timeout(Duration::from_secs(3)).timeout(TIMEOUT);
        let channel = endpoint
            .http2_keep_alive_interval(Duration::from_secs(10))
            .keep_alive_timeout(Duration::from_secs(5))
            .connect_lazy();
        Self {
            client: ControlClient::new(channel).max_decoding_message_size(MAX_REPLY_BYTES),
            token: Arc::new(worker_token),
            verifier: Arc::new(RwLock::new(Verifier::new::<&[u8]>([]))),
        }
    }

    /// Waits until the control plane answers, and learns its keys.
    pub(super) async fn greet(&self) -> Result<(), WorkerError> {
        loop {
            match self.fetch_keys().await {
                Ok(()) => return Ok(()),
                Err(LinkError::Refused(_)) => return Err(WorkerError::TokenRefused),
                Err(LinkError::Unavailable(cause)) => {
                    tracing::warn!("waiting for STATOR_CONTROL_PLANE_URL: {cause}")
                }
            }
        }
    }

    async fn fetch_keys(&self) -> Result<(), LinkError> {
        let reply = self
            .call(HelloRequest {}, |mut client, request| async move { client.hello(request).await })
            .await?;
        *self.verifier.write() = Verifier::new(reply.verifying_keys);
        Ok(())
    }

    /// The job in `message`, if the control plane signed it, and the link for that attempt.
    pub(super) async fn accept(&self, message: JobMessage) -> Result<(Job, Arc<dyn ControlLink>), Declined> {
        let mut verified = self.verifier.read().job(message.clone());
        // The signing key may have been changed since this worker started.
        if verified.is_err() && self.fetch_keys().await.is_ok() {
            verified = self.verifier.read().job(message);
        }
        let (job, ticket) = verified.map_err(|error| Declined(error.to_string()))?;
        Ok((job, Arc::new(Attempt { control: self.clone(), ticket })))
    }

    async fn call<M: Clone, R, F>(
        &self,
        message: M,
        send: impl Fn(ControlClient<Channel>, Request<M>) -> F,
    ) -> Result<R, LinkError>
    where
        F: Future<Output = Result<Response<R>, Status>>,
    {
        let mut waits = RETRY_WAITS_MS.into_iter();
        loop {
            let mut request = Request::new(message.clone());
            let bearer = format!("Bearer {}", self.token.expose_secret()).parse();
            request.metadata_mut().insert(
                "authorization",
                bearer.map_err(|_| LinkError::Refused("the worker token is not text".into()))?,
            );
            let status = match send(self.client.clone(), request).await {
                Ok(reply) => return Ok(reply.into_inner()),
                Err(status) => status,
            };
            match (status.code(), waits.next()) {
                (Code::Unauthenticated | Code::PermissionDenied | Code::FailedPrecondition, _) => {
                    return Err(LinkError::Refused(status.message().to_owned()));
                }
                (_, Some(wait)) => tokio::time::sleep(Duration::from_millis(wait)).await,
                (_, None) => return Err(LinkError::Unavailable(status.message().to_owned())),
            }
        }
    }
}

struct Attempt {
    control: ControlPlane,
    ticket: Ticket,
}

#[async_trait]
impl ControlLink for Attempt {
    async fn bundle(&self, member: u32) -> Result<Bytes, LinkError> {
        let wanted = MemberRequest { ticket: Some(self.ticket.clone()), member };
        Ok(self
            .control
            .call(wanted, |mut client, request| async move { client.fetch_bundle(request).await })
            .await?
            .bundle)
    }

    async fn credential(&self, member: u32) -> Result<CredentialReply, LinkError> {
        let wanted = MemberRequest { ticket: Some(self.ticket.clone()), member };
        self.control
            .call(wanted, |mut client, request| async move { client.lease_credential(request).await })
            .await
    }

    async fn keep(&self, data: Bytes) -> Result<(), LinkError> {
        let kept = KeepRequest { ticket: Some(self.ticket.clone()), data };
        self.control
            .call(kept, |mut client, request| async move { client.keep(request).await })
            .await
            .map(drop)
    }

    async fn recording(&self) -> Result<Bytes, LinkError> {
        let reply = self.control.call(self.ticket.clone(), |mut client, request| async move {
            client.fetch_recording(request).await
        });
        Ok(reply.await?.recording)
    }

    async fn journal(&self, call: &CallRecord) -> Result<(), LinkError> {
        let entry = JournalRequest { ticket: Some(self.ticket.clone()), call: Some(call.clone()) };
        self.control
            .call(entry, |mut client, request| async move { client.journal(request).await })
            .await
            .map(drop)
    }
}
