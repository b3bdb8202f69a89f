//! Tells which of an answer's lists holds its items. The same rules serve a spec and a real answer.

use super::names::{self, ITEM_FIELDS, SIDE_LISTS};
use crate::text::squash;

/// The way to the items of a page. `None` stands for every value of a map, or element of a list.
pub type ItemPath = Vec<Option<String>>;

/// Lists lie no deeper than this.
pub const MAX_DEPTH: usize = 3;

/// A list that may hold the items.
#[derive(Clone, Debug, PartialEq)]
pub struct Candidate {
    /// The fields that lead to it.
    pub names: Vec<String>,
    /// It is known to hold text or numbers, and no objects.
    pub holds_scalars: bool,
}

/// Which candidate it is.
#[derive(Debug, PartialEq)]
pub enum Choice {
    /// The one at this index.
    One(usize),
    /// Any of these could be.
    Several(Vec<usize>),
    /// There is no such list.
    None,
}

/// A path as a person writes it.
pub fn dotted(path: &[Option<String>]) -> String {
    path.iter().map(|name| name.as_deref().unwrap_or("*")).collect::<Vec<_>>().join(".")
}

/// Whether a list of this name usually lies beside the items.
pub fn is_side_list(name: &str) -> bool {
    let name = squash(name);
    SIDE_LISTS.iter().any(|side| name.ends_with(side))
}

/// Lower for a better candidate, and nothing for one that cannot be the items.
fn rank(candidate: &Candidate, nouns: &[String]) -> Option<(bool, usize, usize)> {
    let (name, parents) = candidate.names.split_last()?;
    if parents.iter().any(|parent| is_side_list(parent)) {
        return None;
    }
    let leaf = squash(name);
    let mut known = ITEM_FIELDS.iter().copied().chain(nouns.iter().map(String::as_str));
    if let Some(place) = known.position(|known| known == leaf) {
        return Some((false, parents.len(), place));
    }
    if is_side_list(name) || parents.iter().any(|parent| names::is_envelope(&squash(parent))) {
        return None;
    }
    // Beside another list of objects, `messages` is what the server has to say.
    let place = usize::MAX - usize::from(leaf != "messages");
    Some((candidate.holds_scalars, parents.len(), place))
}

/// `nouns` are what the operation's route and name say that it lists.
pub fn choose(candidates: &[Candidate], nouns: &[String]) -> Choice {
    let ranks: Vec<_> = candidates.iter().map(|candidate| rank(candidate, nouns)).collect();
    let Some(best) = ranks.iter().flatten().min() else { return Choice::None };
    let tied: Vec<usize> = (0..ranks.len()).filter(|at| ranks[*at].as_ref() == Some(best)).collect();
    match tied.as_slice() {
        [only] => Choice::One(*only),
        _ => Choice::Several(tied),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A name that ends in `!` holds scalars.
    fn chosen(paths: &[&str], noun: &str) -> Choice {
        let candidate = |path: &&str| Candidate {
            names: path.trim_end_matches('!').split('.').map(Into::into).collect(),
            holds_scalars: path.ends_with('!'),
        };
        choose(&paths.iter().map(candidate).collect::<Vec<_>>(), &[noun.into()])
    }

    #[test]
    fn a_side_list_is_never_the_items() {
        assert_eq!(chosen(&["warningMessages!", "issues"], "search"), Choice::One(1));
        assert_eq!(chosen(&["errors", "messages", "result"], "messages"), Choice::One(2));
        assert_eq!(chosen(&["unreachables!", "facets.values"], "instances"), Choice::None);
    }

    #[test]
    fn messages_and_links_can_be_the_items() {
        assert_eq!(chosen(&["messages"], "history"), Choice::One(0));
        assert_eq!(chosen(&["links"], "links"), Choice::One(0));
    }

    #[test]
    fn objects_come_before_scalars_at_any_depth() {
        assert_eq!(chosen(&["tags!", "data.items"], "search"), Choice::One(1));
        assert_eq!(chosen(&["names!"], "search"), Choice::One(0));
    }

    #[test]
    fn two_lists_with_nothing_between_them_are_not_chosen_from() {
        assert_eq!(chosen(&["cats", "dogs"], "pets"), Choice::Several(vec![0, 1]));
        assert_eq!(chosen(&["cats", "dogs"], "dogs"), Choice::One(1));
    }
}
