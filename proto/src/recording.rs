//! The stored form of a recording.

use bytes::Bytes;
use prost::Message;

use crate::{ErrorCode, Failure, Recording, RunInfo};

/// The version that this release writes, and the newest that it reads. Version 2 has notes on calls, and
/// more to a walk's state, without which a release that knows only version 1 would go on wrongly.
pub const RECORDING_VERSION: u32 = 2;
/// A run whose responses come to more is not recorded.
pub const MAX_RECORDING_BYTES: usize = 8 << 20;

impl RunInfo {
    /// Whether it only follows a recording, and sends nothing.
    pub fn is_dry(&self) -> bool {
        self.replay.as_ref().is_some_and(|replay| replay.decision.is_none())
    }
}

impl Recording {
    /// Its stored form.
    pub fn to_bytes(&self) -> Bytes {
        self.encode_to_vec().into()
    }

    /// Refuses one that is damaged, or of a newer version.
    pub fn from_bytes(bytes: Bytes) -> Result<Self, Failure> {
        let unusable =
            |why: &str| ErrorCode::ReplayDiverged.with(format!("The recording {why}. Nothing was sent."));
        match Self::decode(bytes) {
            Ok(recording) if recording.version > RECORDING_VERSION => {
                Err(unusable("was made by a newer Stator"))
            }
            Ok(recording) if recording.version > 0 && recording.seed.len() == 32 => Ok(recording),
            _ => Err(unusable("is damaged")),
        }
    }
}
