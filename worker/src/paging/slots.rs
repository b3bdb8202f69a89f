//! The arguments that select a page: parameters, keys of an object parameter, or fields of a body.

use std::borrow::Cow;

use indexmap::IndexMap;
use serde_json::Value;
use stator_bundle::arguments::{Bound, parameter_named, plain_object};
use stator_bundle::plan::PagePlan;
use stator_bundle::{Encoding, Location, Operation, Parameter};

use crate::http::style::scalar;

/// The values that one call has in a plan's slots.
#[derive(Clone, Default)]
pub(super) struct Slots {
    values: IndexMap<String, Value>,
    /// The call chooses the answer's fields, and names none that leads on.
    pub has_mask: bool,
}

/// Whether two values are the same once they are sent, as `2` and `"2"` are.
pub(super) fn same(a: &Value, b: &Value) -> bool {
    a == b || matches!((scalar(a), scalar(b)), (Ok(a), Ok(b)) if a == b)
}

impl Slots {
    pub(super) fn of(plan: &PagePlan, bound: &Bound<'_>) -> Self {
        let slots = plan.slots().chain(plan.stop.size.as_deref());
        let mask = get(bound, "fields").map(|mask| mask.to_string().to_lowercase());
        Self {
            values: slots.filter_map(|slot| Some((slot.to_owned(), get(bound, slot)?.clone()))).collect(),
            has_mask: mask.is_some_and(|mask| !mask.contains("next") && mask != "\"*\""),
        }
    }

    pub(super) fn get(&self, slot: &str) -> Option<&Value> {
        self.values.get(slot)
    }

    pub(super) fn number(&self, slot: &str) -> Option<u64> {
        scalar(self.get(slot)?).ok()?.parse().ok()
    }

    pub(super) fn values(&self) -> impl Iterator<Item = &Value> {
        self.values.values()
    }

    /// Whether the call asks for the beginning of its list.
    pub(super) fn is_at_start(&self, plan: &PagePlan) -> bool {
        let is_start = |slot: &str| {
            self.get(slot).is_none_or(|value| value == "" || value == "*")
                || self.number(slot).is_some_and(|n| n <= 1)
        };
        plan.sure_slots().all(is_start)
    }
}

fn get<'b>(bound: &'b Bound<'_>, slot: &str) -> Option<&'b Value> {
    let given = |name: &str| {
        let mut parameters =
            bound.parameters.iter().filter(|(parameter, _)| parameter.location != Location::Path);
        parameters.find(|(parameter, _)| parameter.name == name).map(|(_, value)| value)
    };
    let in_group = || slot.split_once('.').and_then(|(group, key)| given(group)?.get(key));
    let in_body = || slot.split('.').try_fold(bound.body.as_ref()?, |parent, key| parent.get(key));
    given(slot).or_else(in_group).or_else(in_body).filter(|value| !value.is_null())
}

pub(super) fn set<'a>(operation: &'a Operation, bound: &mut Bound<'a>, slot: &str, value: Value) {
    let declared = parameter_named(operation, slot);
    let group = slot.split_once('.').and_then(|(group, key)| Some((parameter_named(operation, group)?, key)));
    if let (None, Some((group, key))) = (declared, group) {
        let given = bound.parameters.extract_if(.., |(parameter, _)| parameter.name == group.name).last();
        let mut fields = given.and_then(|(_, given)| plain_object(&given).cloned()).unwrap_or_default();
        fields.insert(key.into(), value);
        bound.parameters.push((Cow::Borrowed(group), fields.into()));
    } else if declared.is_none() && operation.body.is_some() {
        let mut place = bound.body.get_or_insert_default();
        for key in slot.split('.') {
            if plain_object(place).is_none() {
                *place = Value::Object(Default::default());
            }
            place = &mut place[key];
        }
        *place = value;
    } else {
        let undeclared = || {
            let encoding = Encoding::default_for(Location::Query);
            Cow::Owned(Parameter { name: slot.into(), encoding, ..Parameter::default() })
        };
        bound
            .parameters
            .retain(|(parameter, _)| parameter.name != slot || parameter.location == Location::Path);
        bound.parameters.push((declared.map_or_else(undeclared, Cow::Borrowed), value));
    }
}
