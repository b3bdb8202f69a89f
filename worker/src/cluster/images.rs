//! An image can be larger than a NATS message, so its bytes travel in pieces ahead of the outcome.

use stator_proto::{ImagePiece, Outcome};

/// Small enough not to hold up the heartbeats of other jobs.
const MAX_PIECE_BYTES: usize = 256 << 10;
/// Room for the fields around a piece's bytes.
const ENVELOPE_BYTES: usize = 64;

/// Takes the bytes out of the outcome's images, as pieces that each fit in a message.
pub(super) fn take_pieces(outcome: &mut Outcome, max_message_bytes: usize) -> Vec<ImagePiece> {
    let piece_bytes = max_message_bytes.saturating_sub(ENVELOPE_BYTES).clamp(1, MAX_PIECE_BYTES);
    let mut pieces = Vec::new();
    for (index, image) in (0..).zip(&mut outcome.images) {
        let bytes = std::mem::take(&mut image.data);
        for chunk in bytes.chunks(piece_bytes) {
            pieces.push(ImagePiece { image: index, data: bytes.slice_ref(chunk) });
        }
    }
    pieces
}

#[cfg(test)]
mod tests {
    use prost::Message;
    use stator_proto::worker_message::Event;
    use stator_proto::{Image, WorkerMessage};

    use super::*;

    #[test]
    fn every_piece_fits_in_a_message() {
        let bytes: Vec<u8> = (0..=255).cycle().take(5000).collect();
        let image = Image { media_type: "image/png".into(), size: 5000, data: bytes.clone().into() };
        let mut outcome = Outcome { images: vec![image.clone(), image], ..Outcome::default() };
        let mut joined = [Vec::new(), Vec::new()];
        for piece in take_pieces(&mut outcome, 1024) {
            joined[piece.image as usize].extend_from_slice(&piece.data);
            assert!(WorkerMessage { event: Some(Event::ImagePiece(piece)) }.encoded_len() <= 1024);
        }
        assert_eq!(joined, [bytes.clone(), bytes]);
        assert!(outcome.images.iter().all(|image| image.data.is_empty() && image.size == 5000));
    }
}
