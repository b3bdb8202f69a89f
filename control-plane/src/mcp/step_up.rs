//! A client asks its issuer for a higher scope only after an HTTP 403, never after a tool's error.

use serde_json::Value;

use super::management::role_for;
use crate::error::Result;
use crate::keys::Caller;

/// Refuses a call of a management tool that the same person could make with a higher scope.
pub(super) fn check(caller: &Caller, sent: &[u8]) -> Result<()> {
    if caller.role >= caller.highest_role {
        return Ok(());
    }
    let sent: Value = serde_json::from_slice(sent).unwrap_or_default();
    let messages = sent.as_array().map_or(std::slice::from_ref(&sent), Vec::as_slice);
    let calls = messages.iter().filter(|message| message["method"] == "tools/call");
    let needed = calls.filter_map(|call| role_for(call["params"]["name"].as_str()?));
    match needed.filter(|role| *role <= caller.highest_role).max() {
        Some(role) => caller.require(role),
        None => Ok(()),
    }
}
