//! Decides whether a caller may make a call. No I/O.
//!
//! The host asks on every call, after the name has been resolved, so it does not matter how a script
//! spelt or computed it. The same answer decides what search shows.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use stator_bundle::manifest::{Manifest, Tool};
use stator_bundle::{Category, Operation};

/// What a key may do. Each role includes those before it.
#[derive(Clone, Copy, Debug, Deserialize, Eq, Ord, PartialEq, PartialOrd, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    /// Reads records, and runs scripts that only read.
    Viewer,
    /// Also uploads, and runs scripts that write.
    Editor,
    /// Also promotes, and manages sources, secrets and keys.
    Admin,
    /// Also manages other owners.
    Owner,
}

impl Role {
    /// From least to most.
    pub const ALL: [Self; 4] = [Self::Viewer, Self::Editor, Self::Admin, Self::Owner];

    /// Its name in the API.
    pub fn name(self) -> &'static str {
        match self {
            Self::Viewer => "viewer",
            Self::Editor => "editor",
            Self::Admin => "admin",
            Self::Owner => "owner",
        }
    }
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// The text names no role.
#[derive(Debug, thiserror::Error)]
#[error("a role is viewer, editor, admin or owner")]
pub struct UnknownRole;

impl FromStr for Role {
    type Err = UnknownRole;

    fn from_str(name: &str) -> Result<Self, UnknownRole> {
        Self::ALL.into_iter().find(|role| role.name() == name).ok_or(UnknownRole)
    }
}

/// Why a call is refused. It completes the sentence "This operation …".
#[derive(Clone, Copy, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum Denial {
    #[error("is not exposed by this source's policy")]
    Hidden,
    #[error("is for admins only")]
    AdminOnly,
    #[error("changes data, and a viewer can only read")]
    Viewer,
    #[error("changes data, and this tool can only read")]
    ReadOnlyTool,
}

/// What one run is allowed.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub struct Access {
    /// The caller's role.
    pub role: Role,
    /// The run came through a tool that promises not to write.
    pub read_only: bool,
}

impl Access {
    /// The most that `role` can do through the tools that `manifest` offers.
    pub fn of(role: Role, manifest: &Manifest) -> Self {
        let tools = manifest.offered_tools();
        Self {
            role,
            read_only: tools.contains(&Tool::ExecuteReadonlyScript) && !tools.contains(&Tool::ExecuteScript),
        }
    }

    /// Whether `operation` may be called.
    pub fn check(self, operation: &Operation) -> Result<(), Denial> {
        match operation.category {
            _ if operation.hidden => Err(Denial::Hidden),
            Category::Read => Ok(()),
            Category::Admin if self.role < Role::Admin => Err(Denial::AdminOnly),
            _ if self.role == Role::Viewer => Err(Denial::Viewer),
            _ if self.read_only => Err(Denial::ReadOnlyTool),
            _ => Ok(()),
        }
    }

    /// [`check`](Self::check) as a yes or no.
    pub fn allows(self, operation: &Operation) -> bool {
        self.check(operation).is_ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn allowed(role: Role, read_only: bool, hidden: bool) -> Vec<&'static str> {
        let all = [Category::Read, Category::Write, Category::Delete, Category::Admin];
        let access = Access { role, read_only };
        all.into_iter()
            .filter(|&category| access.allows(&Operation { category, hidden, ..Operation::default() }))
            .map(Category::name)
            .collect()
    }

    #[test]
    fn each_role_adds_categories() {
        assert_eq!(allowed(Role::Viewer, false, false), ["read"]);
        assert_eq!(allowed(Role::Editor, false, false), ["read", "write", "delete"]);
        assert_eq!(allowed(Role::Admin, false, false), ["read", "write", "delete", "admin"]);
    }

    #[test]
    fn no_role_gets_past_the_tool_or_the_manifest() {
        assert_eq!(allowed(Role::Owner, true, false), ["read"]);
        assert!(allowed(Role::Owner, false, true).is_empty());
    }
}
