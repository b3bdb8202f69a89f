//! What one caller may do with one bundle.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use serde_json::Value;
use stator_bundle::{Bundle, Category, Operation};

use crate::{Cedar, InvalidPolicy, Role};

/// Why a call is refused. It completes the sentence "This operation …".
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum Denial {
    #[error("is not exposed by this source's policy")]
    Hidden,
    #[error("is for admins only")]
    AdminOnly,
    #[error("changes data, and a viewer can only read")]
    Viewer,
    #[error("changes data, and this tool can only read")]
    ReadOnlyTool,
    #[error("was not in the explanation that validate_code gave; name it in the script, and validate again")]
    NotValidated,
    #[error("is denied by this source's policy: {0}")]
    Rule(String),
}

/// Who is calling, and where.
#[derive(Clone, Debug, Eq, Hash, PartialEq)]
pub struct Subject {
    /// A key's id, or `oauth:` and a token's subject.
    pub id: String,
    /// As records show it.
    pub name: String,
    /// The caller's role.
    pub role: Role,
    /// The source's environment.
    pub environment: String,
    /// The run came through a tool that promises not to write.
    pub read_only: bool,
}

/// Says of an argument's name whether its value, if it has one, could not be read.
pub type Unread<'a> = &'a (dyn Fn(&str) -> bool + Sync);

/// One call, put to an [`Evaluator`].
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct Question<'a> {
    /// Who is calling.
    pub subject: &'a Subject,
    /// What is called.
    pub operation: &'a Operation,
    /// The resolved arguments. Without them the question is whether any arguments could pass, which
    /// decides what search shows.
    pub arguments: Option<&'a Value>,
    pub(crate) unread: Option<Unread<'a>>,
}

/// Rules beyond roles and exposure. Every evaluator must allow a call.
pub trait Evaluator: Send + Sync + 'static {
    /// An error is the reason, which the agent is shown. One that cannot decide must deny.
    fn evaluate(&self, question: Question<'_>) -> Result<(), String>;
}

/// Policies that this release cannot read deny everything.
impl Evaluator for Result<Cedar, InvalidPolicy> {
    fn evaluate(&self, question: Question<'_>) -> Result<(), String> {
        self.as_ref().map_err(ToString::to_string)?.evaluate(question)
    }
}

/// Decides for one caller and one bundle.
pub struct Guard {
    subject: Subject,
    evaluators: Vec<Arc<dyn Evaluator>>,
    cedar: Option<Arc<Result<Cedar, InvalidPolicy>>>,
    validated: Option<Vec<String>>,
    /// By operation, since search asks about all of them.
    verdicts: Mutex<HashMap<String, Result<(), Denial>>>,
}

impl Guard {
    /// With the policy of the bundle's manifest.
    pub fn new(bundle: &Bundle, subject: Subject) -> Self {
        let cedar = bundle.manifest.policy.cedar.as_ref().map(|text| bundle.derived(|_| Cedar::parse(text)));
        let evaluators = cedar.iter().map(|cedar| cedar.clone() as Arc<dyn Evaluator>).collect();
        Self { subject, evaluators, cedar, validated: None, verdicts: Mutex::default() }
    }

    /// Adds evaluators.
    pub fn with(mut self, evaluators: &[Arc<dyn Evaluator>]) -> Self {
        self.evaluators.extend_from_slice(evaluators);
        self
    }

    /// Allows no operations but those named.
    pub fn only(self, validated: Option<Vec<String>>) -> Self {
        Self { validated, ..self }
    }

    /// Whether [`check_call`](Self::check_call) looks at arguments.
    pub fn reads_arguments(&self) -> bool {
        !self.evaluators.is_empty()
    }

    fn check_standing(&self, operation: &Operation) -> Result<(), Denial> {
        let Subject { role, read_only, .. } = self.subject;
        match operation.category {
            _ if operation.hidden => Err(Denial::Hidden),
            _ if self.validated.as_ref().is_some_and(|names| !names.contains(&operation.name)) => {
                Err(Denial::NotValidated)
            }
            Category::Read => Ok(()),
            Category::Admin if role < Role::Admin => Err(Denial::AdminOnly),
            _ if role == Role::Viewer => Err(Denial::Viewer),
            _ if read_only => Err(Denial::ReadOnlyTool),
            _ => Ok(()),
        }
    }

    fn evaluate(
        &self,
        operation: &Operation,
        arguments: Option<&Value>,
        unread: Option<Unread<'_>>,
    ) -> Result<(), Denial> {
        let question = Question { subject: &self.subject, operation, arguments, unread };
        self.evaluators.iter().try_for_each(|evaluator| evaluator.evaluate(question)).map_err(Denial::Rule)
    }

    /// Whether `operation` may be called with any arguments at all.
    pub fn check(&self, operation: &Operation) -> Result<(), Denial> {
        self.check_standing(operation)?;
        if self.evaluators.is_empty() {
            return Ok(());
        }
        self.verdicts
            .lock()
            .entry(operation.name.clone())
            .or_insert_with(|| self.evaluate(operation, None, None))
            .clone()
    }

    /// [`check`](Self::check) as a yes or no.
    pub fn allows(&self, operation: &Operation) -> bool {
        self.check(operation).is_ok()
    }

    /// Whether this call may be made.
    pub fn check_call(&self, operation: &Operation, arguments: &Value) -> Result<(), Denial> {
        self.check_reading(operation, arguments, None)
    }

    /// The same for arguments of which some could not be read.
    #[doc(hidden)]
    pub fn check_reading(
        &self,
        operation: &Operation,
        arguments: &Value,
        unread: Option<Unread<'_>>,
    ) -> Result<(), Denial> {
        self.check_standing(operation)?;
        self.evaluate(operation, Some(arguments), unread)
    }

    /// Whether a Cedar `forbid` matches another spelling of a call that was allowed.
    #[doc(hidden)]
    pub fn check_forbids(&self, operation: &Operation, arguments: &Value) -> Result<(), Denial> {
        let Some(Ok(cedar)) = self.cedar.as_deref() else { return Ok(()) };
        let question =
            Question { subject: &self.subject, operation, arguments: Some(arguments), unread: None };
        cedar.check_forbids(question).map_err(Denial::Rule)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn guard(role: Role, read_only: bool) -> Guard {
        let subject =
            Subject { id: "k".into(), name: "ci".into(), role, environment: "production".into(), read_only };
        Guard::new(&Bundle::new(Default::default()), subject)
    }

    fn allowed(guard: &Guard, hidden: bool) -> Vec<&'static str> {
        let all = [Category::Read, Category::Write, Category::Delete, Category::Admin].into_iter();
        let operation = |category: Category| Operation {
            name: category.name().into(),
            category,
            hidden,
            ..Operation::default()
        };
        all.filter(|&category| guard.allows(&operation(category))).map(Category::name).collect()
    }

    #[test]
    fn each_role_adds_categories() {
        assert_eq!(allowed(&guard(Role::Viewer, false), false), ["read"]);
        assert_eq!(allowed(&guard(Role::Editor, false), false), ["read", "write", "delete"]);
        assert_eq!(allowed(&guard(Role::Admin, false), false), ["read", "write", "delete", "admin"]);
    }

    #[test]
    fn no_role_gets_past_the_tool_the_manifest_or_an_evaluator() {
        struct NoDeletes;
        impl Evaluator for NoDeletes {
            fn evaluate(&self, question: Question<'_>) -> Result<(), String> {
                if question.operation.category == Category::Delete { Err("never".into()) } else { Ok(()) }
            }
        }
        assert_eq!(allowed(&guard(Role::Owner, true), false), ["read"]);
        assert!(allowed(&guard(Role::Owner, false), true).is_empty());
        assert_eq!(
            allowed(&guard(Role::Owner, false).with(&[Arc::new(NoDeletes)]), false),
            ["read", "write", "admin"]
        );
    }
}
