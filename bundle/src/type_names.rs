//! From the name of a type in a bundle back to its back end's own name for it.

use crate::text::squash;
use crate::typescript::RESERVED_TYPE_NAMES;

/// Whether `name` is the type of the table or schema called `own`. The compiler changes case and
/// punctuation, adds `Type` to a name that TypeScript has taken, and a hash to one that another type has.
#[doc(hidden)]
pub fn is_type_of(name: &str, own: &str) -> bool {
    let wanted = squash(own);
    let is_plainly = |name: &str| {
        let reserved = name.strip_suffix("Type").filter(|stem| RESERVED_TYPE_NAMES.contains(stem));
        squash(name) == wanted || reserved.is_some_and(|stem| squash(stem) == wanted)
    };
    let is_own_hash = |hash: &str| {
        let pointer = format!("/components/schemas/{}", own.replace('~', "~0").replace('/', "~1"));
        !hash.is_empty() && crate::digest(pointer.as_bytes()).starts_with(hash)
    };
    is_plainly(name)
        || name.rsplit_once('_').is_some_and(|(stem, hash)| is_plainly(stem) && is_own_hash(hash))
}
