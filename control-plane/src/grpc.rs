//! What workers call. Each request needs the worker token, and a ticket for one attempt at one run.

use std::sync::Arc;

use secrecy::{ExposeSecret, SecretString};
use stator_proto::control_server::{Control, ControlServer};
use stator_proto::token::Verifier;
use stator_proto::{
    BundleReply, ControlLink, CredentialReply, HelloReply, HelloRequest, JournalReply, JournalRequest,
    KeepReply, KeepRequest, LinkError, MemberRequest, RecordingReply, Ticket,
};
use tonic::{Request, Response, Status};

use crate::Plane;
use crate::db::Moment;
use crate::error::{Error, Result};
use crate::keyring::{same, sha256};
use crate::runs::Attempt;

/// A recording or a catalogue.
const MAX_MESSAGE_BYTES: usize = 64 << 20;

struct Service {
    plane: Arc<Plane>,
    public_keys: Vec<Vec<u8>>,
    verifier: Verifier,
}

pub(crate) fn routes(plane: Arc<Plane>, worker_tokens: &[SecretString]) -> Result<tonic::service::Routes> {
    let public_keys =
        plane.keyring.all().map(|key| key.job_signer().map(|signer| signer.public_key().to_vec()));
    let public_keys: Vec<_> = public_keys.collect::<Result<_, _>>().map_err(Error::internal)?;
    let hashes: Vec<_> = worker_tokens.iter().map(|token| sha256(token.expose_secret().as_bytes())).collect();
    let authenticate = move |request: Request<()>| {
        let sent = request
            .metadata()
            .get("authorization")
            .and_then(|value| value.as_bytes().strip_prefix(b"Bearer "));
        let sent = sha256(sent.unwrap_or_default());
        let known = hashes.iter().any(|hash| same(hash, &sent));
        if known {
            Ok(request)
        } else {
            Err(Status::unauthenticated("STATOR_WORKER_TOKEN differs from the control plane's"))
        }
    };
    let service = Service { plane, verifier: Verifier::new(&public_keys), public_keys };
    let server = ControlServer::new(service).max_decoding_message_size(MAX_MESSAGE_BYTES);
    Ok(tonic::service::Routes::new(tonic::service::interceptor::InterceptedService::new(
        server,
        authenticate,
    )))
}

impl Service {
    fn attempt(&self, ticket: &Ticket) -> Result<Attempt, Status> {
        let (run, number) =
            self.verifier.ticket(ticket).map_err(|error| Status::permission_denied(error.to_string()))?;
        if run.ends_by_ms < Moment::now().0 {
            return Err(Status::permission_denied("the run is over"));
        }
        Ok(Attempt { plane: self.plane.clone(), run: Arc::new(run), number })
    }
}

fn status(error: LinkError) -> Status {
    match error {
        LinkError::Unavailable(why) => Status::unavailable(why),
        LinkError::Refused(why) => Status::failed_precondition(why),
    }
}

#[tonic::async_trait]
impl Control for Service {
    async fn hello(&self, _: Request<HelloRequest>) -> Result<Response<HelloReply>, Status> {
        Ok(Response::new(HelloReply {
            verifying_keys: self.public_keys.iter().cloned().map(Into::into).collect(),
        }))
    }

    async fn fetch_bundle(&self, request: Request<MemberRequest>) -> Result<Response<BundleReply>, Status> {
        let MemberRequest { ticket, member } = request.into_inner();
        let bundle = self.attempt(&ticket.unwrap_or_default())?.bundle(member).await.map_err(status)?;
        Ok(Response::new(BundleReply { bundle }))
    }

    async fn lease_credential(
        &self,
        request: Request<MemberRequest>,
    ) -> Result<Response<CredentialReply>, Status> {
        let MemberRequest { ticket, member } = request.into_inner();
        self.attempt(&ticket.unwrap_or_default())?.credential(member).await.map(Response::new).map_err(status)
    }

    async fn keep(&self, request: Request<KeepRequest>) -> Result<Response<KeepReply>, Status> {
        let KeepRequest { ticket, data } = request.into_inner();
        self.attempt(&ticket.unwrap_or_default())?.keep(data).await.map_err(status)?;
        Ok(Response::new(KeepReply {}))
    }

    async fn fetch_recording(&self, request: Request<Ticket>) -> Result<Response<RecordingReply>, Status> {
        let recording = self.attempt(request.get_ref())?.recording().await.map_err(status)?;
        Ok(Response::new(RecordingReply { recording }))
    }

    async fn journal(&self, request: Request<JournalRequest>) -> Result<Response<JournalReply>, Status> {
        let JournalRequest { ticket, call } = request.into_inner();
        self.attempt(&ticket.unwrap_or_default())?
            .journal(&call.unwrap_or_default())
            .await
            .map_err(status)?;
        Ok(Response::new(JournalReply {}))
    }
}
