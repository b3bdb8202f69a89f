//! Job tokens. A token binds one attempt to its run, bundle, caller, limits and script, so a worker
//! can neither forge a job nor use one job's ticket for another's credential.

use std::time::{Duration, SystemTime};

use aws_lc_rs::digest::{Context, SHA256};
use aws_lc_rs::signature::{Ed25519KeyPair, KeyPair};
use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey, Header, Validation};
use prost::Message;
use serde::{Deserialize, Serialize};

use crate::{Job, JobMessage, RunInfo, Ticket};

const ISSUER: &str = "stator";
const AUDIENCE: &str = "stator-job";
/// What precedes the seed in the PKCS#8 form of an Ed25519 key (RFC 8410).
const PKCS8_PREFIX: [u8; 16] = [0x30, 0x2e, 2, 1, 0, 0x30, 5, 6, 3, 0x2b, 0x65, 0x70, 4, 0x22, 4, 0x20];

/// A token cannot be made, or is not to be trusted.
#[derive(Debug, thiserror::Error)]
#[error("the job's token is not valid: {0}")]
pub struct TokenError(String);

fn invalid(cause: impl ToString) -> TokenError {
    TokenError(cause.to_string())
}

#[derive(Deserialize, Serialize)]
struct Claims {
    iss: String,
    aud: String,
    exp: u64,
    attempt: u32,
    /// The hash of the encoded [`RunInfo`].
    run: String,
    /// The hash of the script and its input.
    script: String,
}

fn hash(parts: &[&[u8]]) -> String {
    let mut context = Context::new(&SHA256);
    for part in parts {
        context.update(&(part.len() as u64).to_be_bytes());
        context.update(part);
    }
    hex::encode(context.finish())
}

fn script_hash(script: &str, input: Option<&str>) -> String {
    hash(&[script.as_bytes(), input.unwrap_or_default().as_bytes()])
}

/// Signs jobs. Only the control plane has one.
pub struct Signer {
    key: EncodingKey,
    public: Vec<u8>,
}

impl Signer {
    /// The same seed gives the same key on every replica.
    pub fn new(seed: &[u8; 32]) -> Result<Self, TokenError> {
        let public =
            Ed25519KeyPair::from_seed_unchecked(seed).map_err(invalid)?.public_key().as_ref().to_vec();
        Ok(Self { key: EncodingKey::from_ed_der(&[PKCS8_PREFIX.as_slice(), seed].concat()), public })
    }

    /// The key that verifies its tokens.
    pub fn public_key(&self) -> &[u8] {
        &self.public
    }

    /// The message for one attempt at `job`, valid for `lifetime`.
    pub fn sign(&self, job: &Job, attempt: u32, lifetime: Duration) -> Result<JobMessage, TokenError> {
        let run = job.run.encode_to_vec();
        let claims = Claims {
            iss: ISSUER.into(),
            aud: AUDIENCE.into(),
            exp: (SystemTime::UNIX_EPOCH.elapsed().map_err(invalid)? + lifetime).as_secs(),
            attempt,
            run: hash(&[&run]),
            script: script_hash(&job.script, job.input.as_deref()),
        };
        let token =
            jsonwebtoken::encode(&Header::new(Algorithm::EdDSA), &claims, &self.key).map_err(invalid)?;
        let ticket = Some(Ticket { token, run: run.into() });
        Ok(JobMessage {
            ticket,
            script: job.script.clone(),
            input: job.input.clone(),
            may_queue: job.may_queue,
        })
    }
}

/// Verifies tickets and jobs.
pub struct Verifier {
    keys: Vec<DecodingKey>,
    validation: Validation,
}

impl Verifier {
    /// Trusts tokens signed for any of these public keys.
    pub fn new<K: AsRef<[u8]>>(public_keys: impl IntoIterator<Item = K>) -> Self {
        let mut validation = Validation::new(Algorithm::EdDSA);
        validation.set_required_spec_claims(&["exp", "aud", "iss"]);
        validation.set_audience(&[AUDIENCE]);
        validation.set_issuer(&[ISSUER]);
        Self {
            keys: public_keys.into_iter().map(|key| DecodingKey::from_ed_der(key.as_ref())).collect(),
            validation,
        }
    }

    fn claims(&self, ticket: &Ticket) -> Result<(Claims, RunInfo), TokenError> {
        let attempts =
            self.keys.iter().map(|key| jsonwebtoken::decode::<Claims>(&ticket.token, key, &self.validation));
        let claims =
            attempts.reduce(Result::or).ok_or_else(|| invalid("no key is known"))?.map_err(invalid)?.claims;
        if claims.run != hash(&[&ticket.run]) {
            return Err(invalid("it is for another run"));
        }
        Ok((claims, RunInfo::decode(ticket.run.clone()).map_err(invalid)?))
    }

    /// The run and the attempt that `ticket` is for.
    pub fn ticket(&self, ticket: &Ticket) -> Result<(RunInfo, u32), TokenError> {
        self.claims(ticket).map(|(claims, run)| (run, claims.attempt))
    }

    /// The job in `message`, and its ticket.
    pub fn job(&self, message: JobMessage) -> Result<(Job, Ticket), TokenError> {
        let JobMessage { ticket, script, input, may_queue } = message;
        let ticket = ticket.ok_or_else(|| invalid("there is none"))?;
        let (claims, run) = self.claims(&ticket)?;
        if claims.script != script_hash(&script, input.as_deref()) {
            return Err(invalid("it is for another script"));
        }
        Ok((Job { run: run.into(), script, input, may_queue }, ticket))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn signed(seed: u8) -> (JobMessage, Verifier) {
        let run = RunInfo { id: "run_1".into(), role: "viewer".into(), ..RunInfo::default() };
        let job = Job { run: run.into(), script: "return 1".into(), input: None, may_queue: false };
        let signer = Signer::new(&[seed; 32]).unwrap();
        (signer.sign(&job, 2, Duration::from_secs(5)).unwrap(), Verifier::new([signer.public_key()]))
    }

    #[test]
    fn a_signed_job_is_accepted() {
        let (message, verifier) = signed(1);
        let (job, ticket) = verifier.job(message).unwrap();
        assert_eq!((job.script.as_str(), verifier.ticket(&ticket).unwrap().1), ("return 1", 2));
    }

    #[test]
    fn any_change_voids_the_token() {
        let (message, verifier) = signed(1);
        let promoted =
            RunInfo { id: "run_1".into(), role: "owner".into(), ..RunInfo::default() }.encode_to_vec().into();
        let forgeries = [
            JobMessage { script: "return 2".into(), ..message.clone() },
            JobMessage { input: Some("1".into()), ..message.clone() },
            JobMessage {
                ticket: Some(Ticket { run: promoted, ..message.ticket.clone().unwrap() }),
                ..message.clone()
            },
            JobMessage { ticket: None, ..message },
            signed(2).0,
        ];
        assert!(forgeries.into_iter().all(|forgery| verifier.job(forgery).is_err()));
    }
}
