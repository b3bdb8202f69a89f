//! How each operation is sent and paged, as plain data.
//!
//! The worker and the npm package both follow these plans, so a rule about specs is written once. Plans
//! are derived when a call first needs them and are never stored, so a fix reaches every stored bundle.
//!
//! This module is for the crates of this workspace, and may change in any release.

mod fields;
mod forms;
pub mod lists;
pub mod names;
mod pages;
mod paths;
mod ways;

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, OnceLock};

use serde::Serialize;

pub use forms::{Form, Moment};
pub use pages::{Items, PagePlan, Source, Stop, Way};
pub use paths::{PathRule, Slashes};

use crate::paging::Paging;
use crate::text::squash;
use crate::{Bundle, Location, Media, Operation, Parameter, is_default};

/// All that sending one operation needs to know of its schemas.
#[derive(Debug, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct CallPlan {
    /// In the order of the operation's own.
    pub parameters: Vec<ParameterPlan>,
    /// For each media type of its body.
    pub bodies: Vec<Form>,
    /// The form of its answer in XML.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub xml_answer: Option<Form>,
    /// How its answers are walked.
    pub pages: PagePlan,
}

/// What one parameter takes.
#[derive(Debug, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct ParameterPlan {
    /// Its values.
    pub form: Form,
    /// How it fills its place in the path.
    #[serde(skip_serializing_if = "is_default")]
    pub path: PathRule,
}

struct Plans {
    calls: Vec<OnceLock<Arc<CallPlan>>>,
    forms: HashMap<String, OnceLock<Arc<Form>>>,
}

impl Plans {
    fn empty(bundle: &Bundle) -> Self {
        Self {
            calls: bundle.operations.iter().map(|_| OnceLock::new()).collect(),
            forms: bundle.types.named.keys().map(|name| (name.clone(), OnceLock::new())).collect(),
        }
    }
}

/// Whether a media type is XML.
pub fn is_xml(media_type: &str) -> bool {
    let essence = Media::essence(media_type);
    essence.ends_with("/xml") || essence.ends_with("+xml")
}

impl CallPlan {
    fn derive(bundle: &Bundle, operation: &Operation) -> Self {
        let types = &bundle.types;
        let parameter_plan = |parameter: &Parameter| ParameterPlan {
            form: Form::of(types, &parameter.schema),
            path: match parameter.location {
                Location::Path => PathRule::of(types, operation, parameter),
                _ => PathRule::default(),
            },
        };
        let bodies = operation.body.iter().flat_map(|body| &body.content);
        let mut answers = operation.successes().flat_map(|response| &response.content);
        Self {
            parameters: operation.parameters.iter().map(parameter_plan).collect(),
            bodies: bodies.map(|content| Form::of(types, &content.schema)).collect(),
            xml_answer: answers
                .find(|content| is_xml(&content.media_type))
                .map(|content| Form::of(types, &content.schema)),
            pages: PagePlan::derive(&bundle.kind, types, &bundle.manifest, operation),
        }
    }

    /// The plan of `parameter`, if `operation` declares it.
    pub fn parameter(&self, operation: &Operation, parameter: &Parameter) -> Option<&ParameterPlan> {
        let is_same = |own: &Parameter| own.location == parameter.location && own.name == parameter.name;
        self.parameters.get(operation.parameters.iter().position(is_same)?)
    }

    /// Whether an argument of this name chooses a page or its size, and so is no part of the question.
    pub fn is_paging_argument(&self, name: &str) -> bool {
        let is_slot = |slot: &str| slot == name || slot.split('.').next() == Some(name);
        self.pages.sure_slots().chain(self.pages.stop.size.as_deref()).any(is_slot)
            || names::is_paging_parameter(&squash(name))
    }
}

impl Bundle {
    /// The plan of one of its operations.
    #[doc(hidden)]
    pub fn plan(&self, operation: &Operation) -> Arc<CallPlan> {
        let plans = self.derived(Plans::empty);
        let derive = || Arc::new(CallPlan::derive(self, operation));
        match self.position(&operation.name).and_then(|at| plans.calls.get(at)) {
            Some(slot) => slot.get_or_init(derive).clone(),
            None => derive(),
        }
    }

    /// How search shows that an operation pages. Unlike what the bundle stores, it is as this release reads
    /// the spec.
    pub(crate) fn shown_paging(&self, operation: &Operation) -> Option<Paging> {
        let pages = PagePlan::derive(&self.kind, &self.types, &self.manifest, operation);
        pages.summary(&self.manifest, operation).filter(|_| pages.is_shown(operation))
    }

    /// The form that [`Form::reference`] names.
    #[doc(hidden)]
    pub fn named_form(&self, name: &str) -> Arc<Form> {
        let plans = self.derived(Plans::empty);
        match (plans.forms.get(name), self.types.named.get(name)) {
            (Some(slot), Some(schema)) => {
                slot.get_or_init(|| Arc::new(Form::expanded(&self.types, schema))).clone()
            }
            _ => Arc::default(),
        }
    }

    /// Every named form that `roots` lead to.
    #[doc(hidden)]
    pub fn forms_below<'a>(&self, roots: impl IntoIterator<Item = &'a Form>) -> BTreeMap<String, Arc<Form>> {
        let mut found = BTreeMap::new();
        let mut pending: Vec<String> = roots.into_iter().flat_map(Form::references).collect();
        while let Some(name) = pending.pop() {
            found.entry(name).or_insert_with_key(|name| {
                let form = self.named_form(name);
                pending.extend(form.references());
                form
            });
        }
        found
    }
}
