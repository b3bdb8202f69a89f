//! The one error type of the control plane. What a caller is told is kept apart from the cause.

use std::fmt::Display;

use axum::Json;
use axum::response::{IntoResponse, Response};
use http::{HeaderValue, StatusCode, header};
use serde::Serialize;
use stator_policy::Role;
use utoipa::ToSchema;

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// The kinds of error, each with one code and one HTTP status.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum Kind {
    InvalidRequest,
    Unauthenticated,
    Forbidden,
    NotFound,
    MethodNotAllowed,
    Conflict,
    TooLarge,
    UnsupportedEncoding,
    CompileFailed,
    TooSoon,
    BackEndFailed,
    Unavailable,
    Internal,
}

impl Kind {
    fn parts(self) -> (StatusCode, &'static str) {
        match self {
            Self::InvalidRequest => (StatusCode::BAD_REQUEST, "INVALID_REQUEST"),
            Self::Unauthenticated => (StatusCode::UNAUTHORIZED, "UNAUTHENTICATED"),
            Self::Forbidden => (StatusCode::FORBIDDEN, "FORBIDDEN"),
            Self::NotFound => (StatusCode::NOT_FOUND, "NOT_FOUND"),
            Self::MethodNotAllowed => (StatusCode::METHOD_NOT_ALLOWED, "METHOD_NOT_ALLOWED"),
            Self::Conflict => (StatusCode::CONFLICT, "CONFLICT"),
            Self::TooLarge => (StatusCode::PAYLOAD_TOO_LARGE, "TOO_LARGE"),
            Self::UnsupportedEncoding => (StatusCode::UNSUPPORTED_MEDIA_TYPE, "UNSUPPORTED_ENCODING"),
            Self::CompileFailed => (StatusCode::UNPROCESSABLE_ENTITY, "COMPILE_FAILED"),
            Self::TooSoon => (StatusCode::TOO_MANY_REQUESTS, "RATE_LIMITED"),
            Self::BackEndFailed => (StatusCode::BAD_GATEWAY, "UPSTREAM_UNREACHABLE"),
            Self::Unavailable => (StatusCode::SERVICE_UNAVAILABLE, "UNAVAILABLE"),
            Self::Internal => (StatusCode::INTERNAL_SERVER_ERROR, "INTERNAL"),
        }
    }

    pub(crate) fn with(self, message: impl Into<String>) -> Error {
        Error { kind: self, message: message.into(), cause: None, lacks: None }
    }
}

/// Why something was not done. Its `Display` form has the cause too, and is for operators.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}{}", cause.as_ref().map(|cause| format!(" ({cause})")).unwrap_or_default())]
pub struct Error {
    /// What sort of error it is.
    pub kind: Kind,
    message: String,
    cause: Option<String>,
    lacks: Option<Role>,
}

impl Error {
    pub(crate) fn internal(cause: impl Display) -> Self {
        Kind::Internal.with("The server failed. Its log has the cause.").because(cause)
    }

    pub(crate) fn because(self, cause: impl Display) -> Self {
        Self { cause: Some(cause.to_string()), ..self }
    }

    /// Marks a refusal that a token with the scope of `role` would not get.
    pub(crate) fn needing(self, role: Role) -> Self {
        Self { lacks: Some(role), ..self }
    }

    /// What the caller may be told. The cause goes to the log.
    pub(crate) fn disclose(self) -> String {
        if self.cause.is_some() {
            tracing::warn!("{self}");
        }
        self.message
    }
}

/// Whether a database's code blames its own state, which may pass, and not the statement.
fn is_outage(code: &str) -> bool {
    // A SQLSTATE has five characters. SQLite's codes are shorter numbers, whose low byte is the kind.
    if code.len() == 5 {
        // Connection, read-only standby, idle timeout, login, missing database, deadlock, resources, lock, shutdown, I/O.
        let states = ["08", "25006", "25P03", "28", "3D", "40", "53", "55", "57", "58"];
        return states.iter().any(|state| code.starts_with(state));
    }
    // Busy, locked, memory, read-only, interrupted, I/O, full, cannot open, locking protocol.
    code.parse::<u32>().is_ok_and(|code| matches!(code & 0xff, 5..=10 | 13..=15))
}

impl From<sqlx::Error> for Error {
    fn from(error: sqlx::Error) -> Self {
        use sqlx::Error::{
            BeginFailed, Database, Io, PoolClosed, PoolTimedOut, Protocol, Tls, WorkerCrashed,
        };
        let may_pass = match &error {
            Database(refusal) => refusal.code().is_none_or(|code| is_outage(&code)),
            Io(_) | Tls(_) | Protocol(_) | PoolTimedOut | PoolClosed | WorkerCrashed | BeginFailed => true,
            _ => false,
        };
        if may_pass {
            Kind::Unavailable.with("The database is not available. Try again shortly.").because(error)
        } else {
            Self::internal(error)
        }
    }
}

impl From<stator_compiler::CompileError> for Error {
    fn from(error: stator_compiler::CompileError) -> Self {
        Kind::CompileFailed.with(error.to_string())
    }
}

impl From<tokio::task::JoinError> for Error {
    fn from(error: tokio::task::JoinError) -> Self {
        Self::internal(error)
    }
}

/// The body of every error.
#[derive(Serialize, ToSchema)]
pub(crate) struct ErrorBody {
    #[schema(inline)]
    error: Detail,
}

#[derive(Serialize, ToSchema)]
struct Detail {
    code: &'static str,
    message: String,
}

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        let (kind, lacks, (status, code)) = (self.kind, self.lacks, self.kind.parts());
        let body = ErrorBody { error: Detail { code, message: self.disclose() } };
        let mut response = (status, Json(body)).into_response();
        response.extensions_mut().insert(lacks);
        response.headers_mut().extend(match kind {
            Kind::Unauthenticated => Some((header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"))),
            Kind::Unavailable => Some((header::RETRY_AFTER, HeaderValue::from_static("1"))),
            _ => None,
        });
        response
    }
}

#[cfg(test)]
mod tests {
    use super::is_outage;

    #[test]
    fn a_wrong_statement_is_not_an_outage() {
        for code in ["08006", "25006", "40001", "40P01", "53300", "57P01", "5", "517", "13"] {
            assert!(is_outage(code), "{code}");
        }
        for code in ["22021", "23505", "25P02", "42601", "42P01", "1", "19", "2067"] {
            assert!(!is_outage(code), "{code}");
        }
    }
}
