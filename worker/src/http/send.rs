//! Sends a request, with its retries and redirects. A write that may have arrived is never sent again.

use std::time::Duration;

use bytes::Bytes;
use http::header::{AUTHORIZATION, CONTENT_LENGTH, CONTENT_TYPE, COOKIE, LOCATION, RETRY_AFTER};
use http::{HeaderMap, HeaderValue, Method, StatusCode};
use stator_bundle::{Category, Operation};
use stator_proto::{CallOutcome, ErrorCode, Failure, trace};
use tokio::time::Instant;
use url::Url;

use super::reply::Reply;
use super::request::{Request, Watch};
use crate::connector::Exchange;
use crate::egress::Denied;
use crate::ledger::Held;
use crate::network::{causes, chain, egress_denied};
use crate::session::Session;

const MAX_RETRIES: u32 = 2;
const MAX_REDIRECTS: u32 = 10;
/// A stream that ends this soon after its answer leaves a connection that can be used again.
const LINGER: Duration = Duration::from_millis(20);
const FIRST_BACKOFF: Duration = Duration::from_millis(100);

/// A request that got no complete answer.
struct Broken {
    failure: Failure,
    /// Whether the server may have seen it.
    sent: bool,
    status: Option<StatusCode>,
}

pub(super) fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let text = headers.get(RETRY_AFTER)?.to_str().ok()?.trim();
    let until_date = || {
        let date = jiff::fmt::rfc2822::DateTimeParser::new().parse_timestamp(text).ok()?;
        Some(date.duration_since(jiff::Timestamp::now()).as_secs_f64().max(0.0))
    };
    Duration::try_from_secs_f64(text.parse::<f64>().ok().or_else(until_date)?.min(1e7)).ok()
}

fn outcome_of(status: StatusCode, operation: &Operation) -> CallOutcome {
    match status.as_u16() {
        // 302 and 303 are how a form says "done, see there".
        200..=299 | 302..=304 => CallOutcome::Done,
        501 | 505 => CallOutcome::Failed,
        // A gateway gave up, or the server broke half-way. Which it was, no status tells.
        500..=599 if operation.category != Category::Read => CallOutcome::Unknown,
        _ => CallOutcome::Failed,
    }
}

impl Session {
    pub(crate) async fn send(&self, operation: &Operation, mut request: Request) -> Exchange<Reply> {
        let (mut retries, mut redirects, mut renewed) = (0, 0, false);
        // Set once a write has taken effect and only its result is being fetched.
        let mut settled: Option<Reply> = None;
        let ended = |status: StatusCode, result| Exchange {
            outcome: outcome_of(status, operation),
            status: Some(status.as_u16()),
            result,
        };
        // The write is done whatever became of the request for its result.
        let unfetched = |done: Reply, why: String| {
            ended(done.status, Ok(Reply { is_unfetched: true, note: Some(why), ..done }))
        };
        loop {
            let repeatable = operation.category == Category::Read || settled.is_some();
            let (attempt, authorization) = self.attempt(request.clone(), !repeatable).await;
            let (again, wait) = match &attempt {
                Ok(reply) => {
                    let status = reply.status.as_u16();
                    (
                        status == 429 || (repeatable && (502..=504).contains(&status)),
                        retry_after(&reply.headers),
                    )
                }
                Err(broken) => (broken.failure.retryable && (repeatable || !broken.sent), None),
            };
            let wait = wait.unwrap_or_else(|| {
                (FIRST_BACKOFF * 3u32.pow(retries)).mul_f64(rand::random_range(0.75..1.25))
            });
            let attempt = if again && retries < MAX_RETRIES && Instant::now() + wait < self.run.deadline {
                drop(attempt);
                retries += 1;
                match self.run.wait_to_retry(wait, !repeatable).await {
                    Ok(()) => continue,
                    Err(failure) => Err(Broken { failure, sent: false, status: None }),
                }
            } else {
                attempt
            };
            let mut reply = match (attempt, settled.take()) {
                (Err(broken), Some(done)) => return unfetched(done, broken.failure.message),
                (Err(Broken { failure, status: Some(status), .. }), None) if !repeatable => {
                    return ended(status, Err(failure));
                }
                (Err(Broken { failure, sent, status }), None) => {
                    let outcome =
                        if sent && !repeatable { CallOutcome::Unknown } else { CallOutcome::Failed };
                    return Exchange {
                        outcome,
                        status: status.map(|status| status.as_u16()),
                        result: Err(failure),
                    };
                }
                (Ok(reply), done) => {
                    settled = done;
                    reply
                }
            };
            if reply.status == StatusCode::UNAUTHORIZED
                && !renewed
                && self.discard_token(authorization.as_ref()).await
            {
                renewed = true;
                continue;
            }
            let redirected = self.redirect(operation, &mut request, &reply, redirects);
            let has_written = !repeatable && matches!(reply.status.as_u16(), 302 | 303);
            match (redirected, settled.take()) {
                (Some(Ok(())), done) => {
                    redirects += 1;
                    settled = done.or(Some(reply).filter(|_| !repeatable && request.method == Method::GET));
                }
                (Some(Err(failure)), Some(done)) => return unfetched(done, failure.message),
                (Some(Err(failure)), None) if has_written => return unfetched(reply, failure.message),
                (Some(Err(failure)), None) if failure.is(ErrorCode::PolicyDenied) => {
                    return ended(reply.status, Err(failure));
                }
                (None, Some(done)) if !reply.status.is_success() => {
                    return unfetched(done, format!("It was answered {}.", reply.status.as_u16()));
                }
                (None, Some(done)) => return ended(done.status, Ok(reply)),
                (redirected, None) => {
                    reply.note = redirected.and_then(Result::err).map(|failure| failure.message);
                    return ended(reply.status, Ok(reply));
                }
            }
        }
    }

    /// One request and its answer, and the `Authorization` that it was sent with.
    async fn attempt(
        &self,
        mut request: Request,
        is_write: bool,
    ) -> (Result<Reply, Broken>, Option<HeaderValue>) {
        let url = request.url.clone();
        let ready = async {
            if request.trusted {
                self.authorise(&mut request).await?;
                self.cookies.lock().send(&url, &mut request.headers);
                if let Some(value) = trace::traceparent().and_then(|text| HeaderValue::try_from(text).ok()) {
                    request.headers.insert(trace::HEADER, value);
                }
            } else {
                request.headers.remove(AUTHORIZATION);
                request.headers.remove(COOKIE);
            }
            // Fetching a token can take a while.
            if is_write {
                self.run.check_cancelled()?;
            }
            self.client_for(&url)
        };
        let client = match ready.await {
            Ok(client) => client,
            Err(failure) => return (Err(Broken { failure, sent: false, status: None }), None),
        };
        let authorization = request.headers.get(AUTHORIZATION).cloned();
        // Many servers answer 411 to a bodiless write that does not say so.
        if request.body.as_ref().is_none_or(Bytes::is_empty)
            && matches!(request.method, Method::POST | Method::PUT | Method::PATCH)
        {
            request.headers.insert(CONTENT_LENGTH, HeaderValue::from(0));
        }
        let mut outgoing = reqwest::Request::new(request.method, request.url);
        (*outgoing.headers_mut(), *outgoing.body_mut()) = (request.headers, request.body.map(Into::into));
        let answered = async {
            let mut response = client.execute(outgoing).await.map_err(|error| Broken {
                sent: !error.is_connect() && !error.is_builder(),
                status: None,
                failure: self.unreachable(&url, error),
            })?;
            let (status, headers) = (response.status(), std::mem::take(response.headers_mut()));
            if request.trusted {
                self.cookies.lock().receive(&url, &headers);
            }
            let read = self.read_body(response, self.run.limits.response_bytes as usize, request.watch).await;
            let (body, _held) =
                read.map_err(|failure| Broken { failure, sent: true, status: Some(status) })?;
            Ok(Reply { status, headers, body, url, note: None, is_unfetched: false, _held })
        };
        (answered.await, authorization)
    }

    pub(crate) async fn read_body(
        &self,
        mut response: reqwest::Response,
        limit: usize,
        mut watch: Option<Watch>,
    ) -> Result<(Bytes, Held), Failure> {
        let (mut chunks, mut size, mut held) = (Vec::new(), 0, self.run.budget.share());
        let mut until = None;
        loop {
            let chunk = match until {
                Some(until) => {
                    tokio::time::timeout_at(until, response.chunk()).await.ok().and_then(Result::ok).flatten()
                }
                None => response.chunk().await.map_err(|error| self.unreachable(response.url(), error))?,
            };
            let Some(chunk) = chunk else { break };
            size += chunk.len();
            if size > limit {
                let message = format!(
                    "The API's response is larger than the limit of {limit} bytes. Ask for a smaller page or fewer fields."
                );
                return Err(ErrorCode::LimitExceeded.with(message));
            }
            held.grow(chunk.len())?;
            until = until.or(watch.take_if(|watch| watch(&chunk)).map(|_| Instant::now() + LINGER));
            chunks.push(chunk);
        }
        Ok((if chunks.len() == 1 { chunks.remove(0) } else { chunks.concat().into() }, held))
    }

    pub(crate) fn unreachable(&self, url: &Url, error: reqwest::Error) -> Failure {
        if let Some(denied) = chain(&error).find_map(|cause| cause.downcast_ref::<Denied>()) {
            return egress_denied(*denied);
        }
        let what = if error.is_connect() { "could not be reached" } else { "gave no complete answer" };
        // The URL may hold an API key.
        let cause = self.masked(&causes(&error.without_url()));
        let untrusted = cause.contains("certificate");
        let advice = if untrusted {
            " The operator can trust a private authority with STATOR_EXTRA_CA_CERTS."
        } else {
            ""
        };
        let message = format!("{} {what}: {cause}.{advice}", url.origin().ascii_serialization());
        Failure { retryable: !untrusted, ..ErrorCode::UpstreamUnreachable.with(message) }
    }

    /// Turns `request` into the next hop, if `reply` is a redirect. An error says why it is not followed.
    fn redirect(
        &self,
        operation: &Operation,
        request: &mut Request,
        reply: &Reply,
        done: u32,
    ) -> Option<Result<(), Failure>> {
        let status = reply.status.as_u16();
        let location = reply.headers.get(LOCATION).filter(|_| matches!(status, 301..=303 | 307 | 308))?;
        let url = reply.url.join(&String::from_utf8_lossy(location.as_bytes())).ok()?;
        let safe = matches!(request.method, Method::GET | Method::HEAD);
        if done == MAX_REDIRECTS {
            return Some(Err(ErrorCode::Api.with(format!("It redirected {MAX_REDIRECTS} times."))));
        }
        // Browsers turn this into a GET, which would pass for a write that succeeded.
        if status == 301 && operation.category != Category::Read && !safe {
            return Some(Err(
                ErrorCode::Api.with("A write is not repeated at another address; check the base URL.")
            ));
        }
        if !safe && (status == 303 || (status == 302 && operation.category != Category::Read)) {
            (request.method, request.body) = (Method::GET, None);
            request.headers.remove(CONTENT_TYPE);
        }
        Some(self.follow(operation, request, url))
    }
}
