//! One callable thing of an API, with all that is needed to send it and to describe it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::paging::{Paging, PagingKind};
use crate::{Schema, is_default};

/// What calling an operation can do.
#[derive(Clone, Copy, Debug, Default, Deserialize, Eq, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Category {
    /// Changes nothing, and so is safe to repeat.
    Read,
    /// Creates or changes something. An unknown effect counts as this.
    #[default]
    Write,
    /// Removes something.
    Delete,
    /// For admins only. Set in the manifest.
    Admin,
}

impl Category {
    /// The name used in manifests and records.
    pub fn name(self) -> &'static str {
        match self {
            Self::Read => "read",
            Self::Write => "write",
            Self::Delete => "delete",
            Self::Admin => "admin",
        }
    }

    /// The category of an HTTP method, before the manifest has its say.
    pub fn of_method(method: &str) -> Self {
        match method {
            "GET" | "HEAD" | "OPTIONS" | "QUERY" => Self::Read,
            "DELETE" => Self::Delete,
            _ => Self::Write,
        }
    }
}

/// Where a parameter goes. The order is the precedence among parameters of one name.
#[derive(Clone, Copy, Debug, Default, Deserialize, Eq, Ord, PartialEq, PartialOrd, Serialize)]
#[serde(rename_all = "lowercase")]
#[allow(missing_docs)]
pub enum Location {
    Path,
    #[default]
    Query,
    Header,
    Cookie,
    /// The whole query string as one value (OpenAPI 3.2).
    QueryString,
}

impl Location {
    /// The name that OpenAPI gives it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Path => "path",
            Self::Query => "query",
            Self::Header => "header",
            Self::Cookie => "cookie",
            Self::QueryString => "querystring",
        }
    }

    /// The argument that addresses this place explicitly.
    pub fn argument(self) -> &'static str {
        match self {
            Self::Path => "$path",
            Self::Query | Self::QueryString => "$query",
            Self::Header => "$headers",
            Self::Cookie => "$cookies",
        }
    }
}

/// How a value is written: OpenAPI's `style`, plus Swagger's `tsv`.
#[derive(Clone, Copy, Debug, Default, Deserialize, Eq, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
#[allow(missing_docs)]
pub enum Style {
    #[default]
    Form,
    Simple,
    Label,
    Matrix,
    SpaceDelimited,
    PipeDelimited,
    TabDelimited,
    DeepObject,
    Cookie,
}

/// How a parameter or a form field is written.
#[derive(Clone, Debug, Default, Deserialize, PartialEq, Serialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Encoding {
    /// Unused when `media_type` is set.
    #[serde(skip_serializing_if = "is_default")]
    pub style: Style,
    /// Whether each element or field is written by itself.
    #[serde(skip_serializing_if = "is_default")]
    pub explode: bool,
    /// Reserved characters are left as they are.
    #[serde(skip_serializing_if = "is_default")]
    pub allow_reserved: bool,
    /// The value is serialised as this media type instead of in a style.
    #[serde(skip_serializing_if = "is_default")]
    pub media_type: Option<String>,
}

impl Encoding {
    /// OpenAPI's default for that place.
    pub fn default_for(location: Location) -> Self {
        match location {
            Location::Path | Location::Header => Self { style: Style::Simple, ..Self::default() },
            _ => Self { explode: true, ..Self::default() },
        }
    }
}

/// A parameter of a request, or a header of a response.
#[derive(Clone, Debug, Default, Deserialize, PartialEq, Serialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Parameter {
    /// Its name on the wire and in scripts.
    pub name: String,
    /// Where it goes.
    #[serde(rename = "in")]
    pub location: Location,
    /// Whether the spec demands it.
    #[serde(skip_serializing_if = "is_default")]
    pub required: bool,
    /// A path value that may span segments (`{+name}`, `{name+}`).
    #[serde(skip_serializing_if = "is_default")]
    pub greedy: bool,
    /// How it is written.
    pub encoding: Encoding,
    /// Its type, which also carries its description, example and deprecation.
    pub schema: Schema,
}

/// The families of media types that are encoded differently, from most to least preferred.
#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd)]
#[allow(missing_docs)]
pub enum Media {
    Json,
    Form,
    Multipart,
    JsonLines,
    EventStream,
    Text,
    Bytes,
}

impl Media {
    /// The type and subtype in lower case, without parameters.
    pub fn essence(media_type: &str) -> String {
        media_type.split(';').next().unwrap_or_default().trim().to_ascii_lowercase()
    }

    /// The family of a media type.
    pub fn of(media_type: &str) -> Self {
        let essence = Self::essence(media_type);
        let (top, sub) = essence.split_once('/').unwrap_or(("", &essence));
        match (top, sub.rsplit('+').next().unwrap_or(sub).trim_start_matches("x-")) {
            (_, sub) if sub == "json" || sub.starts_with("amz-json-") => Self::Json,
            (_, "ndjson" | "jsonl" | "jsonlines" | "json-seq") => Self::JsonLines,
            (_, "www-form-urlencoded") => Self::Form,
            ("multipart", _) => Self::Multipart,
            (_, "event-stream") => Self::EventStream,
            ("text", _) => Self::Text,
            (_, "xml" | "yaml" | "javascript" | "graphql" | "sql" | "csv" | "toml" | "jwt" | "sdp") => {
                Self::Text
            }
            _ => Self::Bytes,
        }
    }
}

/// A body in one media type.
#[derive(Clone, Debug, Default, Deserialize, PartialEq, Serialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Content {
    /// As the spec writes it.
    pub media_type: String,
    /// The whole body, or one item of a stream.
    pub schema: Schema,
    /// For forms: how fields are written, where it is not the default.
    #[serde(skip_serializing_if = "is_default")]
    pub encoding: BTreeMap<String, Encoding>,
    /// A short example from the spec.
    #[serde(skip_serializing_if = "is_default")]
    pub example: Option<Value>,
}

impl Content {
    /// The family of its media type. A wildcard that describes a structure means JSON.
    pub fn media(&self) -> Media {
        let typed = self.schema.format.as_deref() != Some("binary") && self.schema != Schema::default();
        if typed && self.media_type.contains("/*") && !self.media_type.starts_with("text/") {
            return Media::Json;
        }
        Media::of(&self.media_type)
    }
}

/// The body of a request.
#[derive(Clone, Debug, Default, Deserialize, PartialEq, Serialize)]
#[serde(default)]
pub struct Body {
    /// Whether the spec demands it.
    pub required: bool,
    /// The forms that the API accepts. The first is sent unless the script asks for another.
    pub content: Vec<Content>,
}

/// One documented answer.
#[derive(Clone, Debug, Default, Deserialize, PartialEq, Serialize)]
#[serde(default)]
pub struct Response {
    /// `200`, `4XX` or `default`.
    pub status: String,
    /// The preferred form is first.
    #[serde(skip_serializing_if = "is_default")]
    pub content: Vec<Content>,
    /// Its documented headers.
    #[serde(skip_serializing_if = "is_default")]
    pub headers: Vec<Parameter>,
}

/// One operation of an API.
#[derive(Clone, Debug, Default, Deserialize, PartialEq, Serialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Operation {
    /// `namespace.method`, unique in the bundle.
    pub name: String,
    /// The names that it would have without the manifest's `naming` and `name`. Patterns still match them.
    #[serde(skip_serializing_if = "is_default")]
    pub other_names: Vec<String>,
    /// In upper case.
    pub method: String,
    /// The path template, as the spec writes it.
    pub path: String,
    /// The spec's own name for it.
    #[serde(skip_serializing_if = "is_default")]
    pub operation_id: Option<String>,
    /// What calling it can do.
    pub category: Category,
    /// The manifest's policy keeps every caller from it.
    #[serde(skip_serializing_if = "is_default")]
    pub hidden: bool,
    /// Its calls wait for a person.
    #[serde(skip_serializing_if = "is_default")]
    pub gated: bool,
    /// Marked as on its way out.
    #[serde(skip_serializing_if = "is_default")]
    pub deprecated: bool,
    /// One line.
    #[serde(skip_serializing_if = "is_default")]
    pub summary: String,
    /// The longer text.
    #[serde(skip_serializing_if = "is_default")]
    pub description: String,
    /// The spec's tags.
    #[serde(skip_serializing_if = "is_default")]
    pub tags: Vec<String>,
    /// Without those that the host fills in, such as credentials.
    #[serde(skip_serializing_if = "is_default")]
    pub parameters: Vec<Parameter>,
    /// What it takes as a body.
    #[serde(skip_serializing_if = "is_default")]
    pub body: Option<Body>,
    /// Sorted by status.
    #[serde(skip_serializing_if = "is_default")]
    pub responses: Vec<Response>,
    /// Its own server: a full URL, or a reference to resolve against the base URL.
    #[serde(skip_serializing_if = "is_default")]
    pub server: Option<String>,
    /// Any one entry suffices; each maps scheme names to scopes.
    #[serde(skip_serializing_if = "is_default")]
    pub security: Vec<BTreeMap<String, Vec<String>>>,
    /// How its pages follow each other, where that is known before a call.
    #[serde(skip_serializing_if = "is_default")]
    pub paging: Option<Paging>,
    /// The spec's own `x-codeSamples` entry for this client.
    #[serde(skip_serializing_if = "is_default")]
    pub sample: Option<String>,
}

impl Operation {
    /// The part of the name before the dot.
    pub fn namespace(&self) -> &str {
        self.name.split_once('.').map_or("", |(namespace, _)| namespace)
    }

    /// The part of the name after the dot.
    pub fn member(&self) -> &str {
        self.name.split_once('.').map_or(&self.name, |(_, member)| member)
    }

    /// `METHOD /path`.
    pub fn route(&self) -> String {
        format!("{} {}", self.method, self.path)
    }

    /// The form in which a body is sent by default.
    pub fn request_content(&self) -> Option<&Content> {
        self.body.as_ref()?.content.first()
    }

    /// The answers that mean success: those in the 200s, else `default`.
    pub fn successes(&self) -> impl Iterator<Item = &Response> {
        let explicit = self.responses.iter().any(|response| response.status.starts_with('2'));
        (self.responses.iter()).filter(move |response| {
            response.status.starts_with('2') || (!explicit && response.status == "default")
        })
    }

    /// The `Accept` header: the form that the declared types describe, where the spec names one.
    pub fn accept(&self) -> &str {
        let preferred = self
            .response_content()
            .map(|content| content.media_type.as_str())
            .filter(|name| !name.contains('*'));
        let alternatives = self.successes().map(|response| response.content.len()).sum::<usize>() > 1;
        match preferred {
            Some(name) if Media::of(name) == Media::Json || !alternatives => name,
            Some(_) => "*/*",
            None => "application/json, */*;q=0.8",
        }
    }

    /// How it pages, unless it does not.
    pub fn paged(&self) -> Option<&Paging> {
        self.paging.as_ref().filter(|paging| paging.kind != PagingKind::None)
    }

    /// Every schema that it holds directly.
    pub fn schemas(&self) -> impl Iterator<Item = &Schema> {
        let headers = self.responses.iter().flat_map(|response| &response.headers);
        let sent = self.body.iter().flat_map(|body| &body.content);
        let contents = sent.chain(self.responses.iter().flat_map(|response| &response.content));
        (self.parameters.iter().chain(headers).map(|parameter| &parameter.schema))
            .chain(contents.map(|content| &content.schema))
    }

    /// The body that a successful call is expected to give.
    pub fn response_content(&self) -> Option<&Content> {
        self.successes().find_map(|response| response.content.first())
    }
}
