//! Chooses which of the images in a script's value reach the agent.

use bytes::Bytes;

use crate::{Attachment, Host};

const MAX_IMAGES: usize = 4;
const MAX_IMAGE_BYTES: usize = 3 << 20;

/// The images that one run has shown.
#[derive(Default)]
pub(crate) struct Images {
    shown: Vec<Bytes>,
}

impl Images {
    /// Shows `bytes`, or warns of why not if they are an image or are labelled as one. Says whether they
    /// are an image. The label is not trusted: a model's API refuses a whole request over one false image.
    pub(crate) fn offer(&mut self, host: &dyn Host, label: &[u8], bytes: &[u8]) -> bool {
        let Some(media_type) = media_type(bytes) else {
            if label.starts_with(b"image/") {
                host.warn("An image in the value is not shown: its bytes are not PNG, JPEG, GIF or WebP.");
            }
            return false;
        };
        if self.shown.iter().any(|shown| shown == bytes) {
            return true;
        }
        if bytes.len() > MAX_IMAGE_BYTES {
            host.warn(&format!(
                "An image in the value is not shown: it is larger than {} MiB. Ask the API for a smaller one.",
                MAX_IMAGE_BYTES >> 20
            ));
        } else if self.shown.len() == MAX_IMAGES {
            host.warn(&format!(
                "Only the first {MAX_IMAGES} images in the value are shown. Return the others from another script."
            ));
        } else {
            let bytes = Bytes::copy_from_slice(bytes);
            self.shown.push(bytes.clone());
            host.show(Attachment { media_type: media_type.into(), name: None, bytes });
        }
        true
    }
}

fn media_type(bytes: &[u8]) -> Option<&'static str> {
    if bytes.starts_with(b"\x89PNG\r\n\x1a\n") {
        Some("image/png")
    } else if bytes.starts_with(b"\xff\xd8\xff") {
        Some("image/jpeg")
    } else if bytes.starts_with(b"GIF87a") || bytes.starts_with(b"GIF89a") {
        Some("image/gif")
    } else if bytes.starts_with(b"RIFF") && bytes.get(8..12) == Some(b"WEBP") {
        Some("image/webp")
    } else {
        None
    }
}

#[cfg(test)]
mod tests {
    use super::media_type;

    #[test]
    fn the_type_is_read_from_the_first_bytes() {
        assert_eq!(media_type(b"\x89PNG\r\n\x1a\n...."), Some("image/png"));
        assert_eq!(media_type(b"\xff\xd8\xff\xe0"), Some("image/jpeg"));
        assert_eq!(media_type(b"GIF87a.."), Some("image/gif"));
        assert_eq!(media_type(b"RIFF....WEBPVP8 "), Some("image/webp"));
        for other in [&b""[..], b"\x89PNG", b"RIFF", b"RIFF....WAVEfmt ", b"<svg/>"] {
            assert_eq!(media_type(other), None);
        }
    }
}
