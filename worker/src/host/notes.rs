//! What the host keeps of a call beside its answer. A recording keeps it too, so that a run which goes on
//! after a pause knows what the first part did.

use serde::{Deserialize, Serialize};

use crate::paging::Sighting;
use crate::session::SetCookie;

#[derive(Clone, Default, Deserialize, Serialize)]
#[serde(default)]
pub(crate) struct Notes {
    /// Doubts about the answer, each a whole sentence.
    pub warnings: Vec<String>,
    pub sightings: Vec<Sighting>,
    pub cookies: Vec<SetCookie>,
    /// They come from an earlier run.
    #[serde(skip)]
    pub is_recorded: bool,
}

impl Notes {
    pub(super) fn is_empty(&self) -> bool {
        self.warnings.is_empty() && self.sightings.is_empty() && self.cookies.is_empty()
    }
}
