//! What the sandbox needs from whoever runs it.

use std::sync::Arc;

use bytes::Bytes;
use futures_util::future::BoxFuture;
use serde::Deserialize;

/// Bytes that a call's arguments refer to by index.
#[derive(Clone, Debug, Default, Deserialize)]
pub struct Attachment {
    /// The `type` of the `Blob`; may be empty.
    #[serde(rename = "type")]
    pub media_type: String,
    /// The name, if it is a `File`.
    pub name: Option<String>,
    /// The contents.
    #[serde(skip)]
    pub bytes: Bytes,
}

/// A script's request for an operation.
#[derive(Debug, Default, Deserialize)]
pub struct Call {
    /// Counts from 0 in each run.
    #[serde(skip)]
    pub id: u32,
    /// Which of the script's clients was called.
    pub client: usize,
    /// For `call_tool`: the server's name, in place of `client`. The whole result is wanted.
    pub server: Option<String>,
    /// As the script gave it.
    pub operation: String,
    /// JSON text.
    #[serde(skip)]
    pub arguments: Vec<u8>,
    /// The bytes among the arguments.
    #[serde(skip)]
    pub attachments: Vec<Attachment>,
    /// Why the arguments could not be written as JSON.
    pub problem: Option<String>,
    /// Whether the script is walking pages.
    pub paging: bool,
    /// The call that gave the page before, in place of arguments.
    pub after: Option<u32>,
    /// The arguments that were `Date`s, as the text that they became.
    #[serde(default)]
    pub dates: Vec<String>,
    /// The paths of the arguments that were undefined.
    #[serde(default)]
    pub absent: Vec<Vec<String>>,
    /// The script wants the answer's bytes, whatever their media type.
    #[serde(default)]
    pub raw: bool,
}

/// A value on its way into the guest.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Payload {
    /// Becomes null.
    #[default]
    Nothing,
    /// UTF-8 that becomes a string.
    Text(Bytes),
    /// Becomes a `Blob`.
    Bytes(Bytes),
    /// Is parsed, or becomes a string if it cannot be.
    Json(Bytes),
}

/// How a call ended.
#[derive(Clone, Debug, Default)]
pub struct Answer {
    /// The call was not sent, and the script gets no answer in this run.
    pub held: bool,
    /// Whether the script gets an error instead of the body.
    pub refused: bool,
    /// A JSON object: the fields of the error, or what `.withResponse()` and paging need.
    pub details: String,
    /// The result, or the error's `body`.
    pub body: Payload,
}

/// The host will not take a call, and the run ends. The host remembers why.
#[derive(Debug)]
pub struct Refusal;

/// The APIs behind one run's clients.
pub trait Host: Send + Sync + 'static {
    /// The namespaces, or the methods of one.
    fn list(&self, client: usize, namespace: Option<&str>) -> Vec<String>;

    /// Whether a namespace or a `namespace.method` exists.
    fn has(&self, client: usize, name: &str) -> bool;

    /// Starts a call. The future is dropped if the run ends first.
    fn call(self: Arc<Self>, call: Call) -> Result<BoxFuture<'static, Answer>, Refusal>;

    /// As JSON: how an operation's answer in XML is read.
    fn xml_form(&self, _client: usize, _operation: &str) -> Option<String> {
        None
    }

    /// Takes something that the agent should know about the run.
    fn warn(&self, _warning: &str) {}

    /// Takes an image that is in the script's value.
    fn show(&self, _image: Attachment) {}
}
