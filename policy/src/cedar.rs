//! Cedar policies. `docs/manifest.md` lists the entities and attributes that they see.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use cedar_policy::{
    AuthorizationError, Authorizer, Context, Decision, Effect, Entities, Entity, EntityId, EntityTypeName,
    EntityUid, Policy, PolicyId, PolicySet, Request, Response, RestrictedExpression as Term,
};
use parking_lot::Mutex;
use serde_json::{Value, json};
use stator_bundle::Operation;
use stator_bundle::text::{clip, nearest};

use crate::cedar_terms::{Rounding, decimals, has_null, is_inexact, term};
use crate::{Evaluator, Question, Subject, Unread};

const MAX_BYTES: usize = 32 << 10;
/// Bounds on one policy, since Cedar's parser recurses and its trees are dropped recursively.
const MAX_NESTING: usize = 40;
const MAX_OPERATORS: usize = 200;
const STACK_BYTES: usize = 256 << 20;
const MAX_SCENES: usize = 1024;
/// The reason for a denial when no `forbid` matched either.
pub(crate) const NO_PERMIT: &str = "no policy permits it";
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
    readers: Vec<Reader>,
    has_decimals: bool,
    types: Vec<EntityTypeName>,
    /// Building entities costs more than deciding.
    scenes: Mutex<HashMap<(Subject, String), Arc<Scene>>>,
}

/// A policy that reads arguments.
struct Reader {
    id: PolicyId,
    effect: Effect,
    /// The arguments that it reads. Nothing stands for all of them.
    names: Vec<Option<String>>,
    /// Permits the requests to which the policy applies, whatever their arguments.
    scope: PolicySet,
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
            "context" => &["environment", "arguments", "decimals"],
            _ => &[],
        };
        return one_of(&format!("attribute of {variable} called"), attribute, known)
            .map(|()| matches!(attribute, "arguments" | "decimals"));
    }
    let children = node
        .as_object()
        .into_iter()
        .flat_map(|fields| fields.values())
        .chain(node.as_array().into_iter().flatten());
    children.map(validate).try_fold(node["Var"] == "context", |reads, child| Ok(child? || reads))
}

/// Adds the names of the top-level arguments that `node` reads.
fn names_read(node: &Value, names: &mut Vec<Option<String>>) {
    let first = |attribute: &Value| attribute.as_str().or(attribute[0].as_str()).map(str::to_owned);
    let is_arguments = |access: &Value| access["left"]["Var"] == "context" && access["attr"] != "environment";
    if is_arguments(&node["left"]["."]) && !node["attr"].is_null() {
        return names.push(first(&node["attr"]));
    }
    if node["left"]["Var"] == "context" && !node["attr"].is_null() {
        // `context has arguments.id` names one, and `context.arguments` by itself takes them all.
        return names.extend(is_arguments(node).then(|| first(&node["attr"][1])));
    }
    names.extend((node["Var"] == "context").then_some(None));
    let fields = node.as_object().into_iter().flat_map(|fields| fields.values());
    for child in fields.chain(node.as_array().into_iter().flatten()) {
        names_read(child, names);
    }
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
            let mut readers = Vec::new();
            for policy in policies.policies() {
                let mut tree = policy.to_json().map_err(invalid)?;
                if !validate(&tree)? {
                    hopeful.add(policy.clone()).map_err(invalid)?;
                    continue;
                }
                let mut names = Vec::new();
                names_read(&tree["conditions"], &mut names);
                let conditions = tree["conditions"].as_array().into_iter().flatten();
                let others = conditions.filter(|clause| validate(clause).is_ok_and(|reads| !reads));
                tree["conditions"] = json!(others.collect::<Vec<_>>());
                tree["effect"] = "permit".into();
                let scope = Policy::from_json(Some(policy.id().clone()), tree).map_err(invalid)?;
                if policy.effect() == Effect::Permit {
                    hopeful.add(scope.clone()).map_err(invalid)?;
                }
                let scope = PolicySet::from_policies([scope]).map_err(invalid)?;
                readers.push(Reader { id: policy.id().clone(), effect: policy.effect(), names, scope });
            }
            Ok(Self {
                policies,
                hopeful,
                readers,
                has_decimals: text.contains("decimals"),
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
        rounding: Rounding,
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
        let numbers = arguments.filter(|_| self.has_decimals).into_iter();
        let numbers = Term::new_record(numbers.flat_map(|arguments| decimals(arguments, rounding)))?;
        let arguments = arguments.and_then(|arguments| term(arguments, rounding));
        let arguments = arguments.map_or_else(|| Term::new_record([]), Ok)?;
        let context = Context::from_pairs([
            ("environment".into(), Term::new_string(subject.environment.clone())),
            ("arguments".into(), arguments),
            ("decimals".into(), numbers),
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

/// Cedar measures the thread's stack, and finds none left when it is asked from the sandbox's own.
fn with_stack<T>(work: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(512 << 10, 4 << 20, work)
}

impl Evaluator for Cedar {
    fn evaluate(&self, question: Question<'_>) -> Result<(), String> {
        with_stack(|| self.decide(question))
    }
}

impl Cedar {
    fn ask(
        &self,
        policies: &PolicySet,
        question: Question<'_>,
        rounding: Rounding,
    ) -> Result<Response, String> {
        let (request, scene) = self
            .request(question, rounding)
            .map_err(|error| format!("the call cannot be put to Cedar: {error}"))?;
        Ok(Authorizer::new().is_authorized(&request, policies, &scene.entities))
    }

    fn named(&self, id: &PolicyId) -> String {
        self.policies.annotation(id, "id").map_or_else(|| id.to_string(), Into::into)
    }

    /// An error if a `forbid` matched.
    fn forbids(&self, response: &Response) -> Result<(), String> {
        let policy = response.diagnostics().reason().map(|id| self.named(id)).min();
        policy
            .filter(|_| response.decision() == Decision::Deny)
            .map_or(Ok(()), |policy| Err(format!("`{policy}` forbids it")))
    }

    fn verdict(&self, response: &Response) -> Result<(), String> {
        // Cedar skips a policy that fails, which would let a call past a `forbid`.
        if let Some(error) = response.diagnostics().errors().next() {
            let AuthorizationError::PolicyEvaluationError(error) = error;
            let cause = clip(&error.inner().to_string(), 240).into_owned();
            return Err(format!("`{}` has an error: {cause}", self.named(error.policy_id())));
        }
        self.forbids(response)?;
        if response.decision() == Decision::Allow { Ok(()) } else { Err(NO_PERMIT.into()) }
    }

    fn decide(&self, question: Question<'_>) -> Result<(), String> {
        let plain = Rounding::default();
        let Some(arguments) = question.arguments else {
            return self.verdict(&self.ask(&self.hopeful, question, plain)?);
        };
        let response = self.ask(&self.policies, question, plain)?;
        if let Some(unread) = question.unread {
            self.check_unread(question, &response, unread)?;
        }
        self.verdict(&response)?;
        if self.has_decimals && is_inexact(arguments) {
            self.verdict(&self.ask(&self.policies, question, Rounding { rounds_out: true, ..plain })?)?;
        }
        if !has_null(arguments) {
            return Ok(());
        }
        // A null is sent, so a rule on whether its name is there must see it. Comparing it proves nothing.
        let response = self.ask(&self.policies, question, Rounding { keeps_nulls: true, ..plain })?;
        match response.diagnostics().errors().next() {
            Some(_) => self.forbids(&response),
            None => self.verdict(&response),
        }
    }

    /// Denies a call whose verdict rests on an argument that could not be read.
    fn check_unread(
        &self,
        question: Question<'_>,
        response: &Response,
        unread: Unread<'_>,
    ) -> Result<(), String> {
        let is_blind = |reader: &&Reader| reader.names.iter().any(|name| name.as_deref().is_none_or(unread));
        let blind: Vec<&Reader> = self.readers.iter().filter(is_blind).collect();
        let mut reasons = response.diagnostics().reason();
        let has_sound_reason = reasons.any(|id| blind.iter().all(|reader| reader.id != *id));
        for reader in blind.iter().filter(|reader| reader.effect == Effect::Forbid || !has_sound_reason) {
            if self.ask(&reader.scope, question, Rounding::default())?.decision() == Decision::Allow {
                let name = reader.names.iter().flatten().find(|name| unread(name));
                return Err(format!(
                    "`{}` depends on `{}`, which cannot be read as the spec has it. Give it as a plain value of its type",
                    self.named(&reader.id),
                    name.map_or("the arguments", String::as_str)
                ));
            }
        }
        Ok(())
    }

    /// For another reading of a call that was allowed: only a `forbid` that matches counts.
    pub(crate) fn check_forbids(&self, question: Question<'_>) -> Result<(), String> {
        with_stack(|| self.forbids(&self.ask(&self.policies, question, Rounding::default())?))
    }
}
