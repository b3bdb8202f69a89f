//! What a manifest's rules make of an operation: its category, and whether it is hidden or waits.

use crate::manifest::{Exposure, Manifest};
use crate::{Api, Category, Operation, kinds};

/// From the least restricted to the most.
const CATEGORIES: [Category; 4] = [Category::Read, Category::Write, Category::Delete, Category::Admin];

impl Category {
    /// The category that an entry of `block` or `approve` names, unless it is a pattern.
    #[doc(hidden)]
    pub fn named(entry: &str) -> Option<Self> {
        CATEGORIES.into_iter().find(|category| category.name() == entry.trim())
    }

    fn rank(self) -> Option<usize> {
        CATEGORIES.iter().position(|category| *category == self)
    }
}

impl Manifest {
    /// Applies the rules to an operation that is as its back end describes it.
    #[doc(hidden)]
    pub fn settle(&self, operation: &mut Operation) {
        let own = operation.category;
        operation.category = self.stated_categories(operation).last().unwrap_or(own);
        self.restrict(operation, own);
    }

    fn stated_categories(&self, operation: &Operation) -> impl Iterator<Item = Category> {
        self.rules_for(operation).into_iter().filter_map(|rule| rule.category)
    }

    /// Only ever hides or gates. `own` is the category that the operation has without any rule.
    fn restrict(&self, operation: &mut Operation, own: Category) {
        // `admin` says who may call, and not what the call does: a delete is still a delete.
        let effect = match operation.category {
            Category::Admin => self
                .stated_categories(operation)
                .filter(|stated| *stated != Category::Admin)
                .last()
                .unwrap_or(own),
            other => other,
        };
        let names_it = |entry: &String| match Category::named(entry) {
            Some(category) => category == operation.category || category == effect,
            None => operation.matches(entry),
        };
        let policy = &self.policy;
        let exposed = match policy.exposure {
            Exposure::Full | Exposure::Custom => true,
            Exposure::ReadOnly => operation.category == Category::Read,
            Exposure::Allowlist => policy.allow.iter().any(|pattern| operation.matches(pattern)),
        };
        let hidden = self.rules_for(operation).into_iter().rev().find_map(|rule| rule.hidden);
        let blocked = policy.block.iter().any(names_it);
        let gated = policy.approve.iter().any(names_it);
        operation.hidden |= hidden == Some(true) || !exposed || blocked;
        operation.gated |= gated;
    }
}

impl Api {
    /// Gives a stored bundle the rules that the release which compiled it did not apply. Nothing is opened,
    /// since nobody has reviewed that, and a bundle from this release is left as it is.
    pub(crate) fn tighten(&mut self) {
        for operation in &mut self.operations {
            let own = own_category(&self.kind, operation);
            let stated = self.manifest.stated_categories(operation).last();
            if let Some(stated) = stated.filter(|stated| stated.rank() > operation.category.rank()) {
                operation.category = stated;
                operation.paging = None;
            }
            self.manifest.restrict(operation, own);
        }
    }
}

/// The category from before a rule made it `admin`, where a stored operation still shows it.
fn own_category(kind: &str, operation: &Operation) -> Category {
    match (operation.category, kind, operation.method.as_str()) {
        (Category::Admin, kinds::HTTP, method) => Category::of_method(method),
        (Category::Admin, kinds::SQL, "SQL") => {
            operation.operation_id.as_deref().and_then(Category::named).unwrap_or(Category::Read)
        }
        (category, ..) => category,
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::Bundle;

    fn read_back(kind: &str, operation: Value, manifest: Value) -> Operation {
        let api = json!({ "kind": kind, "operations": [operation], "manifest": manifest });
        let bytes = Bundle::new(serde_json::from_value(api).unwrap()).encode().unwrap();
        Bundle::decode(&bytes).unwrap().operations[0].clone()
    }

    #[test]
    fn a_stored_bundle_gets_the_rules_that_close_and_none_that_open() {
        let tool = json!({
            "name": "tools.closeIssue", "method": "TOOL", "path": "/close_issue", "operationId": "close_issue",
            "tags": ["tools"], "category": "write",
        });
        let under = |manifest| read_back(kinds::MCP, tool.clone(), manifest);
        let stating = |category| json!({ "operations": { "tools.close_issue": { "category": category } } });
        assert!(under(json!({ "policy": { "block": ["tools.close_issue"] } })).hidden);
        assert!(under(json!({ "policy": { "block": ["write"] } })).hidden);
        assert!(!under(json!({ "policy": { "block": ["delete"] } })).hidden);
        assert!(under(json!({ "policy": { "approve": ["tools.close_*"] } })).gated);
        assert_eq!(under(stating("admin")).category, Category::Admin);
        assert_eq!(under(stating("read")).category, Category::Write);
    }

    #[test]
    fn a_stored_delete_that_was_made_admin_waits() {
        let manifest =
            json!({ "operations": { "*": { "category": "admin" } }, "policy": { "approve": ["delete"] } });
        for (kind, method, id, waits) in [
            (kinds::HTTP, "DELETE", "remove", true),
            (kinds::HTTP, "POST", "create", false),
            (kinds::SQL, "SQL", "delete", true),
            (kinds::SQL, "SQL", "query", false),
        ] {
            let operation =
                json!({ "name": "a.b", "method": method, "operationId": id, "category": "admin" });
            assert_eq!(read_back(kind, operation, manifest.clone()).gated, waits, "{method} {id}");
        }
    }
}
