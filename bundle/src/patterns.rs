//! The patterns by which a manifest names operations.

use crate::Operation;
use crate::manifest::{Manifest, OperationRule};

impl Operation {
    /// Whether a manifest's pattern names it: a method's name, the back end's own name or `METHOD /path`,
    /// in which `*` stands for any text.
    pub fn matches(&self, pattern: &str) -> bool {
        self.matches_as_method(pattern) || self.matches_own_name(pattern.trim())
    }

    /// A table, root field or tool after its namespace, as `tables.audit_log`, or a whole operationId.
    fn matches_own_name(&self, pattern: &str) -> bool {
        let Some(id) = self.operation_id.as_deref() else { return false };
        // With one dot, it could be the name of another method.
        if pattern == id && id.matches('.').count() != 1 {
            return true;
        }
        let is_catalogued = self.path.strip_prefix('/') == Some(id);
        is_catalogued
            && self.tags.first().is_some_and(|namespace| glob(pattern, &format!("{namespace}.{id}")))
    }

    /// [`matches`](Self::matches), without the back end's own names.
    #[doc(hidden)]
    pub fn matches_as_method(&self, pattern: &str) -> bool {
        let pattern = pattern.trim();
        match pattern.split_once(' ') {
            Some((method, path)) => {
                glob(&method.to_ascii_uppercase(), &self.method) && matches_path(path.trim(), &self.path)
            }
            None => glob(pattern, &self.name) || self.other_names.iter().any(|name| glob(pattern, name)),
        }
    }
}

impl Manifest {
    /// The rules whose patterns match `operation`. The most specific is last, wherever it is written.
    pub fn rules_for(&self, operation: &Operation) -> Vec<&OperationRule> {
        self.patterns_for(operation).into_iter().map(|(_, rule)| rule).collect()
    }

    /// [`rules_for`](Self::rules_for), each after its pattern.
    #[doc(hidden)]
    pub fn patterns_for(&self, operation: &Operation) -> Vec<(&str, &OperationRule)> {
        let all = self.operations.iter().map(|(pattern, rule)| (pattern.as_str(), rule));
        let mut rules: Vec<_> = all.filter(|(pattern, _)| operation.matches(pattern)).collect();
        rules.sort_by_key(|(pattern, _)| (!pattern.contains('*'), pattern.replace('*', "").len()));
        rules
    }
}

/// Also as the spec wrote the path: with `:id`, without the number that tells a repeated path apart, or
/// with the part of an `x-ms-paths` query that is not sent.
fn matches_path(pattern: &str, path: &str) -> bool {
    let unnumbered =
        path.rsplit_once('#').filter(|(_, mark)| mark.parse::<usize>().is_ok()).map(|(path, _)| path);
    let braced = || {
        let segments = pattern
            .split('/')
            .map(|one| one.strip_prefix(':').map_or_else(|| one.into(), |name| format!("{{{name}}}")));
        segments.collect::<Vec<_>>().join("/")
    };
    let with_query = path
        .split_once('#')
        .filter(|_| pattern.contains('?'))
        .map(|(sent, unsent)| format!("{sent}{}{unsent}", if sent.contains('?') { '&' } else { '?' }));
    [path]
        .into_iter()
        .chain(unnumbered)
        .chain(with_query.as_deref())
        .any(|path| glob(pattern, path) || (pattern.contains("/:") && glob(&braced(), path)))
}

fn glob(pattern: &str, text: &str) -> bool {
    let Some((head, pattern)) = pattern.split_once('*') else { return pattern == text };
    let (middle, tail) = pattern.rsplit_once('*').unwrap_or(("", pattern));
    let inner = text.strip_prefix(head).and_then(|rest| rest.strip_suffix(tail));
    inner.is_some_and(|inner| {
        middle.split('*').try_fold(inner, |rest, piece| Some(rest.split_once(piece)?.1)).is_some()
    })
}

#[cfg(test)]
mod tests {
    use super::{Operation, glob, matches_path};

    #[test]
    fn a_back_ends_own_name_matches() {
        let operation = |name: &str, path: &str, id: &str| Operation {
            name: name.into(),
            path: path.into(),
            operation_id: Some(id.into()),
            tags: vec!["tables".into()],
            ..Operation::default()
        };
        let table = operation("tables.auditLog", "/audit_log", "audit_log");
        assert!(
            ["tables.auditLog", "tables.audit_log", "*.audit_*", "audit_log"]
                .iter()
                .all(|one| table.matches(one))
        );
        assert!(!table.matches("tools.audit_log") && !table.matches("audit_*"));
        assert!(operation("tables.orderItems", "/order items", "order items").matches("tables.order items"));
        assert!(!operation("tables.usersList", "/users", "users.list").matches("users.list"));
    }

    #[test]
    fn a_path_matches_as_the_spec_wrote_it() {
        assert!(matches_path("/items/:id", "/items/{id}") && matches_path("/items", "/items#3"));
        assert!(!matches_path("/items/:id", "/items/{key}") && !matches_path("/", "/#Action=List"));
        assert!(matches_path("/a?lock", "/a#lock") && matches_path("/a?comp=b&lock", "/a?comp=b#lock"));
    }

    #[test]
    fn a_star_stands_for_any_text() {
        assert!(glob("/*/filter", "/flows/runs/filter"));
        assert!(glob("*", "") && glob("a*b*c", "abc") && glob("bins.*", "bins.list"));
        assert!(!glob("a*a", "a") && !glob("bins.*", "racks.list") && !glob("a*b*c", "acb"));
    }
}
