//! Puts together the images that a worker sends in pieces ahead of its outcome.

use stator_proto::{ImagePiece, Outcome};

/// The sandbox's limits. They are held here too, since a worker runs untrusted code.
const MAX_IMAGES: usize = 4;
const MAX_IMAGE_BYTES: usize = 3 << 20;

const LOST: &str = "An image in the value is not shown: part of it was lost on the way from the worker.";

/// The bytes that have come so far, for each image of one attempt.
#[derive(Default)]
pub(super) struct Pieces([Vec<u8>; MAX_IMAGES]);

impl Pieces {
    pub(super) fn add(&mut self, piece: &ImagePiece) {
        if let Some(bytes) = self.0.get_mut(piece.image as usize)
            && bytes.len() + piece.data.len() <= MAX_IMAGE_BYTES
        {
            bytes.extend_from_slice(&piece.data);
        }
    }

    /// Gives the outcome's images their bytes. NATS keeps the order and repeats nothing, so an image of the
    /// right length is whole. Any other is left out, with a warning.
    pub(super) fn complete(self, outcome: &mut Outcome) {
        let announced = std::mem::take(&mut outcome.images);
        let count = announced.len();
        for (mut image, bytes) in announced.into_iter().zip(self.0) {
            if !bytes.is_empty() && bytes.len() == image.size as usize {
                image.data = bytes.into();
                outcome.images.push(image);
            }
        }
        if outcome.images.len() < count {
            outcome.warnings.push(LOST.into());
        }
    }
}

#[cfg(test)]
mod tests {
    use stator_proto::Image;

    use super::*;

    /// The outcome that announces images of `sizes`, after pieces of the given images and lengths.
    fn after(pieces: &[(u32, usize)], sizes: &[usize]) -> Outcome {
        let mut received = Pieces::default();
        for &(image, length) in pieces {
            received.add(&ImagePiece { image, data: vec![image as u8; length].into() });
        }
        let images = sizes.iter().map(|size| Image { size: *size as u32, ..Image::default() }).collect();
        let mut outcome = Outcome { images, ..Outcome::default() };
        received.complete(&mut outcome);
        outcome
    }

    #[test]
    fn an_image_that_lost_a_piece_is_left_out_with_a_warning() {
        let outcome = after(&[(0, 2), (1, 2), (1, 1)], &[4, 3]);
        assert_eq!(outcome.images.len(), 1);
        assert_eq!(outcome.images[0].data, [1, 1, 1][..]);
        assert_eq!(outcome.warnings, [LOST]);
    }

    #[test]
    fn a_worker_cannot_pass_the_limits() {
        assert!(after(&[(0, MAX_IMAGE_BYTES)], &[MAX_IMAGE_BYTES]).warnings.is_empty());
        assert!(after(&[(0, MAX_IMAGE_BYTES), (0, 1)], &[MAX_IMAGE_BYTES + 1]).images.is_empty());
        let five = after(&[(0, 1), (1, 1), (2, 1), (3, 1), (4, 1)], &[1; 5]);
        assert_eq!(five.images.len(), MAX_IMAGES);
    }
}
