//! Notices that an XML answer is only the first page of a list. XML is not walked.

use stator_bundle::plan::names::{self, MORE_FIELDS};
use stator_bundle::text::squash;

/// The elements that hold only text, each with its squashed name.
fn leaves(xml: &str) -> impl Iterator<Item = (String, &str)> {
    let tags = xml.split('<').filter_map(|piece| piece.split_once('>'));
    tags.filter(|(tag, text)| !tag.starts_with(['/', '!', '?']) && !text.trim().is_empty()).map(
        |(tag, text)| {
            let name = tag.split_whitespace().next().unwrap_or_default();
            (squash(name.rsplit(':').next().unwrap_or(name)), text.trim())
        },
    )
}

pub(super) fn is_markup(text: &[u8]) -> bool {
    text.trim_ascii_start().starts_with(b"<")
}

/// Whether it says that more follow.
pub(super) fn has_more(xml: &[u8]) -> bool {
    // A token without `next` in its name may only repeat the one that was sent.
    let says_so = |(name, text): (String, &str)| {
        (text == "true" && MORE_FIELDS.contains(&name.as_str()))
            || (name.starts_with("next") && names::leads_on(&name))
    };
    is_markup(xml) && leaves(&String::from_utf8_lossy(xml)).any(says_so)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_flag_or_a_filled_token_says_that_more_follow() {
        assert!(has_more(b"<a><s3:IsTruncated>true</s3:IsTruncated></a>"));
        assert!(has_more(b"<a><NextMarker xmlns='x'>7</NextMarker></a>"));
        assert!(!has_more(b"<a><IsTruncated>false</IsTruncated><Marker>7</Marker><NextMarker/> </a>"));
    }
}
