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

impl From<sqlx::Error> for Error {
    fn from(error: sqlx::Error) -> Self {
        use sqlx::Error::{ColumnDecode, ColumnNotFound, Decode, RowNotFound};
        match error {
            ColumnDecode { .. } | ColumnNotFound(_) | Decode(_) | RowNotFound => Self::internal(error),
            _ => Kind::Unavailable.with("The database is not available. Try again shortly.").because(error),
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
