//! The check before a run: finds a call that is sure to fail, before any other call has been made.
//!
//! A call is judged only where the script is bound for it and could not survive its failure. One in a
//! branch, behind an early return or under a `catch` is left to the run, which gives the same error.
//! A loop over data is taken to run: a wrong name in one should not wait until after the first write.

use oxc::ast::AstKind;
use oxc::ast::ast::{
    Argument, AwaitExpression, CallExpression, ConditionalExpression, Expression, IfStatement,
    LogicalExpression, ObjectPropertyKind, Program, SwitchStatement, TryStatement,
};
use oxc::ast_visit::{Visit, walk};
use oxc::span::{GetSpan, Span};
use serde_json::{Map, Value};
use stator_bundle::arguments::{bind, check_values};

use crate::shape::Found;
use crate::usage::Usage;
use crate::{Client, Fault};

pub(crate) fn calls<'a>(
    program: &Program<'a>,
    usage: &Usage<'a>,
    entry: Option<(Span, Span)>,
    client: Client<'_>,
) -> Result<(), Found> {
    let name = client.bundle.manifest.client();
    let is_entry_parameter =
        |span: &Span| entry.is_some_and(|(_, parameters)| parameters.contains_inclusive(*span));
    if !usage.is_mentioned(name, &[]) || !usage.rebindings.iter().all(is_entry_parameter) {
        return Ok(());
    }
    let mut checker = Checker {
        client,
        usage,
        entry: entry.map(|(function, _)| function),
        scopes: vec![Scope { reached: true, direct: true, left: false }],
        doubtful: 0,
        awaited: Span::default(),
        certain_functions: Vec::new(),
        found: None,
    };
    checker.visit_program(program);
    checker.found.map_or(Ok(()), Err)
}

/// A function body.
struct Scope {
    /// Whether something calls it.
    reached: bool,
    /// Whether a failure in it is the script's failure.
    direct: bool,
    /// Whether it may have returned already.
    left: bool,
}

struct Checker<'c, 'a> {
    client: Client<'c>,
    usage: &'c Usage<'a>,
    entry: Option<Span>,
    scopes: Vec<Scope>,
    /// The branches and `try` blocks around this place.
    doubtful: usize,
    awaited: Span,
    /// Functions that are called in place, passed to a call, or named and then used.
    certain_functions: Vec<Span>,
    found: Option<Found>,
}

impl<'a> Checker<'_, 'a> {
    fn in_doubt(&mut self, visit: impl FnOnce(&mut Self)) {
        self.doubtful += 1;
        visit(self);
        self.doubtful -= 1;
    }

    fn is_fatal(&self, call: Span) -> bool {
        let reached = self.doubtful == 0 && self.scopes.iter().all(|scope| scope.reached && !scope.left);
        reached
            && (!self.usage.handles_errors
                || (self.awaited == call && self.scopes.iter().all(|scope| scope.direct)))
    }

    /// The operation that `call` names, and its arguments.
    fn target<'e>(&self, call: &'e CallExpression<'a>) -> Option<(String, &'e [Argument<'a>])> {
        let member =
            call.callee.as_member_expression().filter(|member| !call.optional && !member.optional())?;
        let (name, client) = (member.static_property_name()?, self.client.bundle.manifest.client());
        if member.object().is_specific_id(client) {
            return match (name, call.arguments.split_first()) {
                ("$call", Some((Argument::StringLiteral(route), rest))) => {
                    Some((route.value.to_string(), rest))
                }
                _ if name == "$call" || is_inherited(name) => None,
                _ => Some((format!(".{name}"), &call.arguments)),
            };
        }
        let namespace =
            member.object().as_member_expression().filter(|outer| outer.object().is_specific_id(client))?;
        let namespace = namespace
            .static_property_name()
            .filter(|namespace| *namespace != "$call" && !is_inherited(name))?;
        Some((format!("{namespace}.{name}"), &call.arguments))
    }

    fn judge(&self, key: &str, arguments: &[Argument<'a>]) -> Option<(Fault, String)> {
        let Client { bundle, visible } = self.client;
        let Some(operation) = bundle.operation(key) else {
            return Some((Fault::UnknownOperation, bundle.explain_unknown(key, visible)));
        };
        let values = match arguments {
            [] => Value::Null,
            [Argument::ObjectExpression(_)] => literal(arguments[0].as_expression()?, 0)?,
            _ => return None,
        };
        let problem = bind(&bundle.types, operation, values).and_then(|bound| check_values(&bound)).err()?;
        visible(operation).then(|| (Fault::InvalidArguments(operation.name.clone()), problem.0))
    }
}

/// Whether the script itself shows that a list can have no items, as `ids ?? []` does.
fn may_be_empty(list: &Expression<'_>) -> bool {
    match list.without_parentheses() {
        Expression::ArrayExpression(array) => array.elements.is_empty(),
        Expression::LogicalExpression(either) => may_be_empty(&either.right),
        _ => false,
    }
}

fn is_inherited(name: &str) -> bool {
    matches!(name, "hasOwnProperty" | "toString" | "valueOf" | "propertyIsEnumerable")
}

/// The arguments as far as they are written out. `None` when even their names are not known.
fn literal(expression: &Expression<'_>, depth: usize) -> Option<Value> {
    match expression {
        Expression::StringLiteral(text) => Some(text.value.as_str().into()),
        Expression::ObjectExpression(object) if depth == 0 => {
            let mut fields = Map::new();
            for property in &object.properties {
                let ObjectPropertyKind::ObjectProperty(property) = property else { return None };
                let key = property.key.static_name()?;
                // What these hold decides where the other arguments go.
                if key.starts_with('$') || key == "body" || key == "toJSON" || key == "__proto__" {
                    return None;
                }
                if !property.value.is_undefined() {
                    fields.insert(key.into_owned(), literal(&property.value, 1)?);
                }
            }
            Some(Value::Object(fields))
        }
        // Stands for any value: it can be sent in every place.
        _ => Some(Value::from(1)),
    }
}

impl<'a> Visit<'a> for Checker<'_, 'a> {
    fn enter_node(&mut self, node: AstKind<'a>) {
        let (span, used) = match node {
            AstKind::Function(function) => (
                function.span,
                function.is_declaration()
                    && function
                        .id
                        .as_ref()
                        .is_some_and(|id| self.usage.is_mentioned(&id.name, &[function.span])),
            ),
            AstKind::ArrowFunctionExpression(arrow) => (arrow.span, false),
            AstKind::VariableDeclarator(variable) => {
                let used = variable
                    .id
                    .get_identifier_name()
                    .is_some_and(|name| self.usage.is_mentioned(&name, &[variable.span]));
                return self.certain_functions.extend(
                    variable.init.as_ref().filter(|value| used && value.is_function()).map(GetSpan::span),
                );
            }
            AstKind::Class(_) => return self.doubtful += 1,
            _ => return,
        };
        let direct = self.entry == Some(span);
        let certain = self
            .certain_functions
            .iter()
            .rposition(|other| *other == span)
            .map(|at| self.certain_functions.swap_remove(at));
        self.scopes.push(Scope { reached: direct || used || certain.is_some(), direct, left: false });
    }

    fn leave_node(&mut self, node: AstKind<'a>) {
        match (node, self.scopes.last_mut()) {
            (AstKind::Function(_) | AstKind::ArrowFunctionExpression(_), _) => drop(self.scopes.pop()),
            (
                AstKind::ReturnStatement(_) | AstKind::BreakStatement(_) | AstKind::ContinueStatement(_),
                Some(scope),
            ) => scope.left = true,
            (AstKind::Class(_), _) => self.doubtful -= 1,
            _ => {}
        }
    }

    fn visit_await_expression(&mut self, it: &AwaitExpression<'a>) {
        self.awaited = it.argument.without_parentheses().span();
        walk::walk_await_expression(self, it);
    }

    fn visit_call_expression(&mut self, it: &CallExpression<'a>) {
        if self.found.is_none() && self.is_fatal(it.span) {
            let verdict = self.target(it).and_then(|(key, arguments)| self.judge(&key, arguments));
            self.found = verdict.map(|(fault, message)| (fault, message, it.callee.span().end));
        }
        let method = it.callee.get_member_expr().and_then(|member| member.static_property_name());
        let runs_callback =
            matches!(method, Some("map" | "flatMap" | "forEach" | "reduce" | "then" | "from"))
                && !it.callee.get_member_expr().is_some_and(|member| may_be_empty(member.object()));
        let callbacks = it.arguments.iter().filter_map(Argument::as_expression).filter(|_| runs_callback);
        let functions = callbacks
            .chain([&it.callee])
            .map(Expression::without_parentheses)
            .filter(|callee| callee.is_function());
        self.certain_functions.extend(functions.map(GetSpan::span));
        walk::walk_call_expression(self, it);
    }

    fn visit_if_statement(&mut self, it: &IfStatement<'a>) {
        self.visit_expression(&it.test);
        self.in_doubt(|this| {
            [Some(&it.consequent), it.alternate.as_ref()]
                .into_iter()
                .flatten()
                .for_each(|arm| this.visit_statement(arm))
        });
    }

    fn visit_conditional_expression(&mut self, it: &ConditionalExpression<'a>) {
        self.visit_expression(&it.test);
        self.in_doubt(|this| {
            [&it.consequent, &it.alternate].into_iter().for_each(|arm| this.visit_expression(arm))
        });
    }

    fn visit_logical_expression(&mut self, it: &LogicalExpression<'a>) {
        self.visit_expression(&it.left);
        self.in_doubt(|this| this.visit_expression(&it.right));
    }

    fn visit_assignment_expression(&mut self, it: &oxc::ast::ast::AssignmentExpression<'a>) {
        if it.operator.is_logical() {
            return self.in_doubt(|this| walk::walk_assignment_expression(this, it));
        }
        walk::walk_assignment_expression(self, it);
    }

    fn visit_while_statement(&mut self, it: &oxc::ast::ast::WhileStatement<'a>) {
        self.visit_expression(&it.test);
        self.in_doubt(|this| this.visit_statement(&it.body));
    }

    fn visit_for_of_statement(&mut self, it: &oxc::ast::ast::ForOfStatement<'a>) {
        self.visit_expression(&it.right);
        if may_be_empty(&it.right) {
            self.in_doubt(|this| this.visit_statement(&it.body))
        } else {
            self.visit_statement(&it.body)
        }
    }

    fn visit_switch_statement(&mut self, it: &SwitchStatement<'a>) {
        self.in_doubt(|this| walk::walk_switch_statement(this, it));
    }

    fn visit_try_statement(&mut self, it: &TryStatement<'a>) {
        self.in_doubt(|this| walk::walk_try_statement(this, it));
    }
}
