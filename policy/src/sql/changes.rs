//! The tables that a statement changes, put to policy with the statement's action.

use serde_json::Value;
use stator_bundle::tables::Table;
use stator_bundle::{Bundle, Category, Operation};

use super::{class_route, table_route};
use crate::cedar::NO_PERMIT;
use crate::{Denial, Guard};

/// What a statement changes. A table's own method is a read, so asking about that says too little.
pub struct Changes<'a> {
    bundle: &'a Bundle,
    /// The method of each table, and the method of the class of its change.
    tables: Vec<(&'a Operation, &'a Operation)>,
    /// A method that is off, and whose need of approval the statement shares.
    pub waits_like: Option<&'a Operation>,
}

impl<'a> Changes<'a> {
    pub(super) fn new(bundle: &'a Bundle, changed: &[(&Table, Category)]) -> Self {
        // A method that is missing here is among the statement's operations too, and is refused there.
        let methods = |(table, class): &(&Table, Category)| {
            bundle.operation(&table_route(table)).zip(bundle.operation(&class_route(*class)))
        };
        Self { bundle, tables: changed.iter().filter_map(methods).collect(), waits_like: None }
    }

    /// Holds a statement that discards rows to the rules on deleting. Gives the class, if the
    /// statement is a call of its method. It is not when deleting was merely never turned on.
    pub(super) fn count_as_delete(&mut self) -> Option<Category> {
        let delete = self.bundle.operation(&class_route(Category::Delete))?;
        let manifest = &self.bundle.manifest;
        let blocks = |entry: &String| entry == Category::Delete.name() || delete.matches(entry);
        if manifest.sql.allow.contains(&Category::Delete) || manifest.policy.block.iter().any(blocks) {
            return Some(Category::Delete);
        }
        self.waits_like = Some(delete).filter(|delete| delete.gated);
        None
    }

    /// Refuses a change that a rule forbids. It needs no `permit` beside those of its class and its table.
    pub fn check(&self, guard: &Guard, arguments: &Value) -> Result<(), (&'a Operation, Denial)> {
        for &(table, class) in &self.tables {
            let changing = Operation { category: class.category, ..table.clone() };
            match guard.check_call(&changing, arguments) {
                Ok(()) => {}
                Err(Denial::Rule(reason)) if reason == NO_PERMIT => {}
                // That the caller may not run such statements at all is the more useful answer.
                Err(denial) => {
                    return Err(guard.check(class).map_or_else(|own| (class, own), |()| (table, denial)));
                }
            }
        }
        Ok(())
    }
}
