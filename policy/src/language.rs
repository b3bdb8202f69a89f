//! Back ends that take text in a language of their own.

use stator_bundle::{Bundle, Operation, kinds};

use crate::{Unfit, graphql, sql};

/// How a bundle takes a GraphQL document or a SQL statement.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct Language<'a> {
    bundle: &'a Bundle,
    /// The method that takes one.
    pub entry: &'a Operation,
    /// Its argument for the text.
    pub text: &'static str,
    /// Its argument for the values.
    pub values: &'static str,
}

impl<'a> Language<'a> {
    /// Nothing if the back end has none.
    pub fn of(bundle: &'a Bundle) -> Option<Self> {
        let (route, text, values) = match bundle.kind.as_str() {
            kinds::GRAPHQL => ("DOCUMENT /request", "query", "variables"),
            kinds::SQL => ("SQL /query", "sql", "params"),
            _ => return None,
        };
        Some(Self { bundle, entry: bundle.operation(route)?, text, values })
    }

    /// The names of the operations that `text` amounts to.
    pub fn operations(&self, text: &str) -> Result<Vec<String>, Unfit> {
        match self.bundle.kind.as_str() {
            kinds::SQL => sql::analyse(self.bundle, text).map(|found| found.operations),
            _ => graphql::analyse(self.bundle, text, None, &Default::default()).map(|found| found.operations),
        }
    }
}
