//! Azure's `x-ms-paths`, whose keys tell operations on one path apart with a query.

use stator_bundle::routes::parameter_of;
use stator_bundle::{Location, Operation};

use super::{Node, Reader};

pub(super) const KEY: &str = "x-ms-paths";

impl<'a> Reader<'a> {
    /// The path template for `key`. What only tells operations apart goes in the fragment, which is not sent.
    pub(super) fn ms_template(&mut self, key: &str, operation: &Node<'a>, items: &[Node<'a>]) -> String {
        let declared = self.declared_parameters(items.iter().rev().chain([operation]));
        template(key, |name| {
            declared.iter().any(|parameter| parameter.place == "path" && parameter.name == name)
        })
    }
}

fn template(key: &str, is_path_parameter: impl Fn(&str) -> bool) -> String {
    let Some((path, query)) = key.split_once('?') else { return key.to_owned() };
    let is_sent = |pair: &&str| {
        let Some((name, value)) = pair.split_once('=') else { return false };
        let name = name.to_ascii_lowercase();
        let is_label = name.starts_with('_') || name.contains("overload") || name.contains("disambiguat");
        // A placeholder for a query parameter only repeats its declaration.
        let mut placeholders = value.split('{').skip(1).filter_map(|rest| rest.split('}').next());
        !is_label && !value.is_empty() && placeholders.all(|name| is_path_parameter(parameter_of(name)))
    };
    let (sent, unsent): (Vec<&str>, Vec<&str>) = query.split('&').partition(is_sent);
    let mut template = path.to_owned();
    for (mark, pairs) in [('?', sent), ('#', unsent)] {
        if !pairs.is_empty() {
            template.push(mark);
            template.push_str(&pairs.join("&"));
        }
    }
    template
}

/// Takes out the parameters whose values the template gives.
pub(super) fn drop_fixed_parameters(operation: &mut Operation) {
    let sent = operation.path.split('#').next().unwrap_or_default();
    let Some((_, query)) = sent.split_once('?') else { return };
    let is_fixed = |name: &str| query.split('&').any(|pair| pair.split('=').next() == Some(name));
    operation
        .parameters
        .retain(|parameter| parameter.location != Location::Query || !is_fixed(&parameter.name));
}

#[cfg(test)]
mod tests {
    use super::template;

    #[test]
    fn only_real_values_stay_in_the_query() {
        for (key, wanted) in [
            ("/a", "/a"),
            ("/a?restype=box&comp=list", "/a?restype=box&comp=list"),
            ("/a?comp=lease&acquire", "/a?comp=lease#acquire"),
            ("/a?_overload=stream", "/a#_overload=stream"),
            ("/a?overload=stream&op={id}", "/a?op={id}#overload=stream"),
            ("/a?$filter={filter}", "/a#$filter={filter}"),
        ] {
            assert_eq!(template(key, |name| name == "id"), wanted);
        }
    }
}
