//! Cedar policies. `docs/manifest.md` lists the entities and attributes that they see.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use cedar_policy::{
    Authorizer, Context, Decision, Effect, Entities, Entity, EntityId, EntityTypeName, EntityUid, Policy,
    PolicySet, Request, RestrictedExpression as Term,
};
use parking_lot::Mutex;
use serde_json::{Value, json};
use stator_bundle::Operation;
use stator_bundle::arguments::BIGINT_TAG;
use stator_bundle::text::{clip, nearest};

use crate::{Evaluator, Question, Subject};

const MAX_BYTES: usize = 32 << 10;
/// Bounds on one policy, since Cedar's parser recurses and its trees are dropped recursively.
const MAX_NESTING: usize = 40;
const MAX_OPERATORS: usize = 200;
const STACK_BYTES: usize = 256 << 20;
const MAX_SCENES: usize = 1024;
const TYPES: [&str; 4] = ["Caller", "Role", "Action", "Operation"];

/// Why policies cannot be used.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct InvalidPolicy(String);

fn invalid(why: impl ToString) -> InvalidPolicy {
    InvalidPolicy(why.to_string())
}

/// A validated set of policies.
pub struct Cedar {
    policies: PolicySet,
    /// The same, as if every condition on arguments came out in the caller's favour.
    hopeful: PolicySet,
    types: Vec<EntityTypeName>,
    /// Building entities costs more than deciding.
    scenes: Mutex<HashMap<(Subject, String), Arc<Scene>>>,
}

/// All of a request but its arguments.
struct Scene {
    principal: EntityUid,
    action: EntityUid,
    resource: EntityUid,
    entities: Entities,
}

fn check_size(text: &str) -> Result<(), InvalidPolicy> {
    let (mut depth, mut operators, mut quoted, mut escaped) = (0usize, 0, false, false);
    for line in text.lines() {
        for (at, byte) in line.bytes().enumerate() {
            match byte {
                _ if escaped => escaped = false,
                b'"' => quoted = !quoted,
                _ if quoted => escaped = byte == b'\\',
                b'/' if line.as_bytes().get(at + 1) == Some(&b'/') => break,
                b'(' | b'[' | b'{' => (depth, operators) = (depth + 1, operators + 1),
                b')' | b']' | b'}' => depth = depth.saturating_sub(1),
                b';' => operators = 0,
                b'f' if at > 0 && line.as_bytes()[at - 1] == b'i' => operators += 1,
                _ => operators += usize::from(b"&|!+-*.".contains(&byte)),
            }
            if text.len() > MAX_BYTES || depth > MAX_NESTING || operators > MAX_OPERATORS {
                return Err(invalid(format!(
                    "the limits are {MAX_BYTES} bytes, and {MAX_NESTING} levels and {MAX_OPERATORS} operators in one policy"
                )));
            }
        }
    }
    Ok(())
}

fn one_of(what: &str, name: &str, known: &[&str]) -> Result<(), InvalidPolicy> {
    if known.contains(&name) {
        return Ok(());
    }
    let near = nearest(name, known.iter().copied(), 1)
        .first()
        .map_or_else(|| known.join("`, `"), |near| (*near).into());
    Err(invalid(format!("there is no {what} `{}`; use `{near}`", clip(name, 60))))
}

/// Refuses names that no request has, and says whether the policy may read arguments. Arguments have
/// no fixed type, so Cedar's own validator would refuse every policy that uses them.
fn validate(node: &Value) -> Result<bool, InvalidPolicy> {
    if let (Some(kind), Some(id)) = (node["type"].as_str(), node["id"].as_str()) {
        one_of("entity type", kind, &TYPES)?;
        match kind {
            "Role" => one_of("role", id, &crate::Role::ALL.map(crate::Role::name))?,
            "Action" => one_of("action", id, &["read", "write", "delete", "admin"])?,
            _ => {}
        }
    }
    if let (Some(variable), Some(attribute)) =
        (node["left"]["Var"].as_str(), node["attr"].as_str().or(node["attr"][0].as_str()))
    {
        let known: &[&str] = match variable {
            "principal" => &["id", "name", "role"],
            "resource" => &["name", "namespace", "method", "path", "category"],
            "context" => &["environment", "arguments"],
            _ => &[],
        };
        return one_of(&format!("attribute of {variable} called"), attribute, known)
            .map(|()| attribute == "arguments");
    }
    let children = node
        .as_object()
        .into_iter()
        .flat_map(|fields| fields.values())
        .chain(node.as_array().into_iter().flatten());
    children.map(validate).try_fold(node["Var"] == "context", |reads, child| Ok(child? || reads))
}

impl Cedar {
    /// Reads and validates policies.
    pub fn parse(text: &str) -> Result<Self, InvalidPolicy> {
        check_size(text)?;
        stacker::grow(STACK_BYTES, || {
            let (policies, mut hopeful): (PolicySet, _) = (text.parse().map_err(invalid)?, PolicySet::new());
            if policies.templates().next().is_some()
                || !policies.policies().any(|policy| policy.effect() == Effect::Permit)
            {
                return Err(invalid(
                    "Cedar denies what no policy permits, so there must be a `permit`; templates are not supported",
                ));
            }
            for policy in policies.policies() {
                let mut tree = policy.to_json().map_err(invalid)?;
                match (validate(&tree)?, policy.effect()) {
                    (false, _) => hopeful.add(policy.clone()).map_err(invalid)?,
                    (true, Effect::Forbid) => {}
                    (true, Effect::Permit) => {
                        let conditions = tree["conditions"].as_array().into_iter().flatten();
                        tree["conditions"] = json!(
                            conditions
                                .filter(|clause| validate(clause).is_ok_and(|reads| !reads))
                                .collect::<Vec<_>>()
                        );
                        hopeful
                            .add(Policy::from_json(Some(policy.id().clone()), tree).map_err(invalid)?)
                            .map_err(invalid)?;
                    }
                }
            }
            Ok(Self {
                policies,
                hopeful,
                scenes: Mutex::default(),
                types: TYPES.iter().map(|name| name.parse()).collect::<Result<_, _>>().map_err(invalid)?,
            })
        })
    }

    fn scene(
        &self,
        subject: &Subject,
        operation: &Operation,
    ) -> Result<Arc<Scene>, Box<dyn std::error::Error>> {
        let uid = |kind: usize, id: &str| {
            EntityUid::from_type_name_and_id(self.types[kind].clone(), EntityId::new(id))
        };
        let texts = |pairs: &[(&str, &str)]| -> HashMap<String, Term> {
            pairs.iter().map(|(name, text)| ((*name).into(), Term::new_string((*text).into()))).collect()
        };
        let (role, category) = (subject.role.name(), operation.category.name());
        let (principal, resource) = (uid(0, &subject.id), uid(3, &operation.name));
        let caller = texts(&[("id", &subject.id), ("name", &subject.name), ("role", role)]);
        let Operation { name, method, path, .. } = operation;
        let called = texts(&[
            ("name", name),
            ("namespace", operation.namespace()),
            ("method", method),
            ("path", path),
            ("category", category),
        ]);
        let entities = [
            Entity::new(principal.clone(), caller, [uid(1, role)].into())?,
            Entity::new(resource.clone(), called, HashSet::new())?,
        ];
        Ok(Arc::new(Scene {
            principal,
            action: uid(2, category),
            resource,
            entities: Entities::from_entities(entities, None)?,
        }))
    }

    fn request(
        &self,
        Question { subject, operation, arguments, .. }: Question<'_>,
    ) -> Result<(Request, Arc<Scene>), Box<dyn std::error::Error>> {
        let key = (
            subject.clone(),
            format!("{} {} {}", operation.name, operation.route(), operation.category.name()),
        );
        let known = self.scenes.lock().get(&key).cloned();
        let scene = known.clone().map_or_else(|| self.scene(subject, operation), Ok)?;
        // Search asks about every operation once, which would only push the others out.
        if known.is_none() && arguments.is_some() {
            let mut scenes = self.scenes.lock();
            if scenes.len() >= MAX_SCENES {
                scenes.clear();
            }
            scenes.insert(key, scene.clone());
        }
        let arguments = arguments.and_then(term).map_or_else(|| Term::new_record([]), Ok)?;
        let context = Context::from_pairs([
            ("environment".into(), Term::new_string(subject.environment.clone())),
            ("arguments".into(), arguments),
        ])?;
        Ok((
            Request::new(
                scene.principal.clone(),
                scene.action.clone(),
                scene.resource.clone(),
                context,
                None,
            )?,
            scene,
        ))
    }
}

/// Cedar has no null and only 64-bit integers. Other numbers become text, so comparing one is an error.
fn term(value: &Value) -> Option<Term> {
    let number =
        |digits: &str| digits.parse().map_or_else(|_| Term::new_string(digits.into()), Term::new_long);
    Some(match value {
        Value::Null => return None,
        Value::Bool(flag) => Term::new_bool(*flag),
        Value::Number(digits) => number(&digits.to_string()),
        Value::String(text) => Term::new_string(text.clone()),
        Value::Array(items) => Term::new_set(items.iter().filter_map(term)),
        Value::Object(fields) => match fields.get(BIGINT_TAG).and_then(Value::as_str) {
            Some(digits) => number(digits),
            None => {
                Term::new_record(fields.iter().filter_map(|(name, field)| Some((name.clone(), term(field)?))))
                    .ok()?
            }
        },
    })
}

impl Evaluator for Cedar {
    /// Cedar measures the thread's stack, and finds none left when it is asked from the sandbox's own.
    fn evaluate(&self, question: Question<'_>) -> Result<(), String> {
        stacker::maybe_grow(512 << 10, 4 << 20, || self.decide(question))
    }
}

impl Cedar {
    fn decide(&self, question: Question<'_>) -> Result<(), String> {
        let (request, scene) =
            self.request(question).map_err(|error| format!("the call cannot be put to Cedar: {error}"))?;
        let policies = if question.arguments.is_some() { &self.policies } else { &self.hopeful };
        let response = Authorizer::new().is_authorized(&request, policies, &scene.entities);
        // Cedar skips a policy that fails, which would let a call past a `forbid`.
        if let Some(error) = response.diagnostics().errors().next() {
            return Err(clip(&error.to_string(), 300).into());
        }
        let named = |id| policies.annotation(id, "id").map_or_else(|| id.to_string(), Into::into);
        match (response.decision(), response.diagnostics().reason().map(named).min()) {
            (Decision::Allow, _) => Ok(()),
            (Decision::Deny, Some(policy)) => Err(format!("`{policy}` forbids it")),
            (Decision::Deny, None) => Err("no policy permits it".into()),
        }
    }
}
