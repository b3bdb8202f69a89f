//! Follows long integers through a script's variables, properties and functions, to learn which of them
//! it computes with.
//!
//! Values are followed by name. Scopes are ignored, and a list counts as each of its items. Both err
//! towards leaving a literal as it was written.

use std::collections::{HashMap, HashSet};

use oxc::ast::AstKind;
use oxc::ast::ast::{
    Argument, ArrayExpressionElement, AssignmentExpression, BinaryExpression, BindingPattern, CallExpression,
    Expression, ForOfStatement, ForStatementLeft, FormalParameters, Program, PropertyKey,
};
use oxc::ast_visit::Visit;
use oxc::span::{GetSpan, Span};

use super::{is_exact_id, is_round, long_digits};

/// Keeps the work on a long chain of calls in proportion to its length.
const MAX_DEPTH: usize = 16;
/// Globals that take Numbers, themselves or in their methods.
const NUMERIC_GLOBALS: [&str; 9] = [
    "Math",
    "Number",
    "Date",
    "isNaN",
    "isFinite",
    "setTimeout",
    "setInterval",
    "Float32Array",
    "Float64Array",
];
/// Methods that a BigInt lacks.
const NUMBER_METHODS: [&str; 3] = ["toFixed", "toPrecision", "toExponential"];
/// Methods that put their arguments into a collection.
const STORING_METHODS: [&str; 5] = ["push", "unshift", "add", "set", "fill"];
/// Methods whose result holds none of the values that they were given.
const OPAQUE_METHODS: [&str; 6] = ["toString", "join", "indexOf", "findIndex", "includes", "has"];

/// Where a value comes from, or is kept.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Place<'a> {
    /// A long Number literal that is not round.
    Literal(Span),
    /// Any long integer that is written as a string or a BigInt.
    ExactId,
    /// A variable or a property, or the result of the function of that name.
    Name(&'a str),
    /// An argument of the function of that name.
    Argument(&'a str, usize),
}

/// What is to be done with a script's long integers.
pub(super) struct Verdict<'a> {
    /// The ids, and every place that one can reach.
    ids: HashSet<Place<'a>>,
}

impl<'a> Verdict<'a> {
    pub(super) fn becomes_bigint(&self, literal: Span) -> bool {
        self.ids.contains(&Place::Literal(literal))
    }

    pub(super) fn holds_id(&self, variable: &'a str) -> bool {
        self.ids.contains(&Place::Name(variable))
    }
}

pub(super) fn follow<'a>(program: &Program<'a>) -> Verdict<'a> {
    let mut flow = Flow::default();
    flow.visit_program(program);
    let backwards = flow.moves.iter().map(|(from, to)| (*to, *from));
    let numbers = reachable(flow.operands, backwards);
    let mut ids = flow.literals;
    ids.retain(|literal| !numbers.contains(literal));
    ids.push(Place::ExactId);
    Verdict { ids: reachable(ids, flow.moves.into_iter()) }
}

fn reachable<'a>(
    mut pending: Vec<Place<'a>>,
    edges: impl Iterator<Item = (Place<'a>, Place<'a>)>,
) -> HashSet<Place<'a>> {
    let mut next: HashMap<Place<'a>, Vec<Place<'a>>> = HashMap::new();
    for (from, to) in edges {
        next.entry(from).or_default().push(to);
    }
    let mut reached = HashSet::new();
    while let Some(place) = pending.pop() {
        if reached.insert(place) {
            pending.extend(next.remove(&place).into_iter().flatten());
        }
    }
    reached
}

#[derive(Default)]
struct Flow<'a> {
    literals: Vec<Place<'a>>,
    /// What arithmetic is done on.
    operands: Vec<Place<'a>>,
    /// A value goes from the first place to the second.
    moves: Vec<(Place<'a>, Place<'a>)>,
    /// The names that have been declared so far, and those of them that were given a string.
    declared: HashSet<&'a str>,
    strings: HashSet<&'a str>,
    /// The names of functions, by their spans.
    function_names: HashMap<Span, &'a str>,
    /// The functions around this node.
    functions: Vec<Span>,
    /// The properties of the objects that are passed to an API. The script does not see them again.
    sent: HashSet<Span>,
}

/// Adds the places that the value of `expression` can come from.
fn find_sources<'a>(expression: &Expression<'a>, depth: usize, found: &mut Vec<Place<'a>>) {
    if depth > MAX_DEPTH {
        return;
    }
    let expression = expression.get_inner_expression();
    let mut inner = Vec::new();
    let member = expression.get_member_expr();
    match expression {
        Expression::NumericLiteral(literal) => found.push(Place::Literal(literal.span)),
        Expression::Identifier(variable) => found.push(Place::Name(variable.name.as_str())),
        Expression::UnaryExpression(unary) if unary.operator.as_str() == "-" => inner.push(&unary.argument),
        Expression::AwaitExpression(awaited) => inner.push(&awaited.argument),
        Expression::AssignmentExpression(assignment) => inner.push(&assignment.right),
        Expression::LogicalExpression(logical) => inner.extend([&logical.left, &logical.right]),
        Expression::ConditionalExpression(choice) => inner.extend([&choice.consequent, &choice.alternate]),
        Expression::ArrayExpression(array) => {
            inner.extend(array.elements.iter().filter_map(|element| match element {
                ArrayExpressionElement::SpreadElement(spread) => Some(&spread.argument),
                other => other.as_expression(),
            }));
        }
        Expression::NewExpression(new) => inner.extend(new.arguments.iter().filter_map(value_of)),
        Expression::CallExpression(call) => {
            let name = name_of(&call.callee);
            found.extend(name.map(Place::Name));
            if !name.is_some_and(|name| OPAQUE_METHODS.contains(&name)) {
                inner.extend(call.callee.get_member_expr().map(|method| method.object()));
            }
        }
        _ if is_exact_id(expression) => found.push(Place::ExactId),
        _ => match member.and_then(|member| member.static_property_name()) {
            Some(name) => found.push(Place::Name(name)),
            None => inner.extend(member.map(|member| member.object())),
        },
    }
    for expression in inner {
        find_sources(expression, depth + 1, found);
    }
}

fn sources<'a>(expression: &Expression<'a>) -> Vec<Place<'a>> {
    let mut found = Vec::new();
    find_sources(expression, 0, &mut found);
    found
}

fn value_of<'e, 'a>(argument: &'e Argument<'a>) -> Option<&'e Expression<'a>> {
    match argument {
        Argument::SpreadElement(spread) => Some(&spread.argument),
        other => other.as_expression(),
    }
}

/// The name of a variable, or the last name of a member.
fn name_of<'a>(expression: &Expression<'a>) -> Option<&'a str> {
    match expression.get_inner_expression() {
        Expression::Identifier(variable) => Some(variable.name.as_str()),
        other => other.get_member_expr()?.static_property_name(),
    }
}

fn key_name<'a>(key: &PropertyKey<'a>) -> Option<&'a str> {
    match key {
        PropertyKey::StaticIdentifier(key) => Some(key.name.as_str()),
        PropertyKey::StringLiteral(key) => Some(key.value.as_str()),
        _ => None,
    }
}

fn parameters_of<'e, 'a>(expression: &'e Expression<'a>) -> Option<&'e FormalParameters<'a>> {
    match expression.get_inner_expression() {
        Expression::ArrowFunctionExpression(arrow) => Some(&arrow.params),
        Expression::FunctionExpression(function) => Some(&function.params),
        _ => None,
    }
}

impl<'a> Flow<'a> {
    fn compute_with(&mut self, operand: &Expression<'a>) {
        self.operands.extend(sources(operand));
    }

    fn store(&mut self, value: &Expression<'a>, place: Place<'a>) {
        self.moves.extend(sources(value).into_iter().map(|source| (source, place)));
    }

    fn store_as(&mut self, value: &Expression<'a>, name: &'a str) {
        self.store(value, Place::Name(name));
        if value.get_inner_expression().is_function() {
            self.function_names.insert(value.get_inner_expression().span(), name);
        }
        if self.is_string(value, 0) {
            self.strings.insert(name);
        }
    }

    /// Moves values into the variables of a pattern. Those of an object pattern come by property name.
    fn bind(&mut self, sources: &[Place<'a>], pattern: &BindingPattern<'a>) {
        if matches!(pattern, BindingPattern::ObjectPattern(_)) {
            return;
        }
        let variables = pattern.get_binding_identifiers();
        let Some((first, others)) = variables.split_first() else { return };
        // Through the first, so that the moves do not number sources times variables.
        let first = Place::Name(first.name.as_str());
        self.moves.extend(sources.iter().map(|source| (*source, first)));
        self.moves.extend(others.iter().map(|other| (first, Place::Name(other.name.as_str()))));
    }

    fn is_string(&self, expression: &Expression<'a>, depth: usize) -> bool {
        match expression.get_inner_expression() {
            Expression::StringLiteral(_) | Expression::TemplateLiteral(_) => true,
            Expression::Identifier(variable) => self.strings.contains(variable.name.as_str()),
            Expression::CallExpression(call) => {
                matches!(name_of(&call.callee), Some("String" | "toString" | "join"))
            }
            Expression::BinaryExpression(sum) if sum.operator.as_str() == "+" && depth < MAX_DEPTH => {
                self.is_string(&sum.right, depth + 1) || self.is_string(&sum.left, depth + 1)
            }
            _ => false,
        }
    }

    fn binary(&mut self, binary: &BinaryExpression<'a>) {
        let joins_text = binary.operator.as_str() == "+"
            && (self.is_string(&binary.left, 0) || self.is_string(&binary.right, 0));
        if !joins_text && (binary.operator.is_arithmetic() || binary.operator.is_bitwise()) {
            self.compute_with(&binary.left);
            self.compute_with(&binary.right);
        }
    }

    fn assignment(&mut self, assignment: &AssignmentExpression<'a>) {
        let name = match assignment.left.as_member_expression() {
            Some(member) => member.static_property_name().or_else(|| name_of(member.object())),
            None => assignment.left.get_identifier_name(),
        };
        let joins_text = assignment.operator.as_str() == "+="
            && (self.is_string(&assignment.right, 0) || name.is_some_and(|name| self.strings.contains(name)));
        if assignment.operator.is_assign() || assignment.operator.is_logical() {
            if let Some(name) = name {
                self.store_as(&assignment.right, name);
            }
        } else if !joins_text {
            self.operands.extend(name.map(Place::Name));
            self.compute_with(&assignment.right);
        }
    }

    /// For a call, or a `new`.
    fn pass(&mut self, callee: &Expression<'a>, arguments: &[Argument<'a>]) {
        let name = name_of(callee);
        let owner = callee.get_member_expr().and_then(|method| name_of(method.object()));
        let is_numeric = [name, owner].into_iter().flatten().any(|name| NUMERIC_GLOBALS.contains(&name));
        let collection = owner.filter(|_| name.is_some_and(|name| STORING_METHODS.contains(&name)));
        for (index, argument) in arguments.iter().filter_map(value_of).enumerate() {
            if is_numeric {
                self.compute_with(argument);
            } else if let Some(collection) = collection {
                self.store(argument, Place::Name(collection));
            } else if let Some(name) = name {
                self.store(argument, Place::Argument(name, index));
            }
        }
    }

    fn call(&mut self, call: &CallExpression<'a>) {
        if self.is_operation(&call.callee) {
            if let Some(Argument::ObjectExpression(object)) = call.arguments.first() {
                self.sent.extend(object.properties.iter().map(GetSpan::span));
            }
            return;
        }
        self.pass(&call.callee, &call.arguments);
        let Some(method) = call.callee.get_member_expr() else { return };
        if method.static_property_name().is_some_and(|name| NUMBER_METHODS.contains(&name)) {
            self.compute_with(method.object());
        }
        // A callback is given the list's items: as its first parameter, or in `sort` and `reduce` its second.
        let Some(callback) = call.arguments.first().and_then(value_of) else { return };
        let takes_two = matches!(method.static_property_name(), Some("sort" | "toSorted" | "reduce"));
        let items = sources(method.object());
        if let Some(parameters) = parameters_of(callback) {
            for parameter in parameters.items.iter().take(if takes_two { 2 } else { 1 }) {
                self.bind(&items, &parameter.pattern);
            }
        } else if let Some(name) = name_of(callback) {
            self.store(method.object(), Place::Argument(name, 0));
        }
    }

    /// Whether `callee` looks like `api.namespace.method`, on a global that the script did not make.
    fn is_operation(&self, callee: &Expression<'a>) -> bool {
        let namespace = callee.get_member_expr().and_then(|method| method.object().get_member_expr());
        let client = namespace.and_then(|namespace| namespace.object().get_identifier_reference());
        client.is_some_and(|client| {
            let name = client.name.as_str();
            !self.declared.contains(name) && name != "input" && name != "globalThis"
        })
    }

    fn for_of(&mut self, statement: &ForOfStatement<'a>) {
        if let ForStatementLeft::VariableDeclaration(variables) = &statement.left
            && let Some(variable) = variables.declarations.first()
        {
            self.bind(&sources(&statement.right), &variable.id);
        }
    }

    fn enter_function(&mut self, span: Span, parameters: &FormalParameters<'a>) {
        self.functions.push(span);
        let name = self.function_names.get(&span).copied();
        for (index, parameter) in parameters.items.iter().enumerate() {
            let mut values: Vec<_> = name.map(|name| Place::Argument(name, index)).into_iter().collect();
            if let Some(default) = &parameter.initializer {
                values.extend(sources(default));
            }
            self.bind(&values, &parameter.pattern);
        }
    }

    fn give_back(&mut self, value: &Expression<'a>) {
        if let Some(name) = self.functions.last().and_then(|span| self.function_names.get(span)).copied() {
            self.store(value, Place::Name(name));
        }
    }
}

impl<'a> Visit<'a> for Flow<'a> {
    fn enter_node(&mut self, node: AstKind<'a>) {
        match node {
            AstKind::NumericLiteral(literal) => {
                let is_id = long_digits(literal).is_some_and(|digits| !is_round(&digits));
                self.literals.extend(is_id.then_some(Place::Literal(literal.span)));
            }
            AstKind::BinaryExpression(binary) => self.binary(binary),
            AstKind::UnaryExpression(unary) if matches!(unary.operator.as_str(), "+" | "~") => {
                self.compute_with(&unary.argument);
            }
            AstKind::AssignmentExpression(assignment) => self.assignment(assignment),
            AstKind::CallExpression(call) => self.call(call),
            AstKind::NewExpression(new) => self.pass(&new.callee, &new.arguments),
            AstKind::ForOfStatement(statement) => self.for_of(statement),
            AstKind::BindingIdentifier(variable) => {
                self.declared.insert(variable.name.as_str());
            }
            AstKind::VariableDeclarator(variable) => {
                match (&variable.init, variable.id.get_identifier_name()) {
                    (Some(value), Some(name)) => self.store_as(value, name.as_str()),
                    (Some(value), None) => self.bind(&sources(value), &variable.id),
                    (None, _) => {}
                }
            }
            AstKind::AssignmentPattern(default) => self.bind(&sources(&default.right), &default.left),
            AstKind::BindingProperty(property) => {
                if let Some(name) = key_name(&property.key) {
                    self.bind(&[Place::Name(name)], &property.value);
                }
            }
            AstKind::ObjectProperty(property) if !self.sent.contains(&property.span) => {
                if let Some(name) = key_name(&property.key) {
                    self.store_as(&property.value, name);
                }
            }
            AstKind::PropertyDefinition(property) => {
                if let Some((value, name)) = property.value.as_ref().zip(key_name(&property.key)) {
                    self.store_as(value, name);
                }
            }
            AstKind::Function(function) => {
                if let Some(id) = &function.id {
                    self.function_names.insert(function.span, id.name.as_str());
                }
                self.enter_function(function.span, &function.params);
            }
            AstKind::ArrowFunctionExpression(arrow) => {
                self.enter_function(arrow.span, &arrow.params);
                if let Some(value) = arrow.get_expression() {
                    self.give_back(value);
                }
            }
            AstKind::ReturnStatement(statement) => {
                if let Some(value) = &statement.argument {
                    self.give_back(value);
                }
            }
            _ => {}
        }
    }

    fn leave_node(&mut self, node: AstKind<'a>) {
        if matches!(node, AstKind::Function(_) | AstKind::ArrowFunctionExpression(_)) {
            self.functions.pop();
        }
    }
}
