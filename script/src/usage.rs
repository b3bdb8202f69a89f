//! What a script does with names: which it mentions, and how it treats the client.

use std::collections::HashMap;

use oxc::ast::ast::{
    Argument, BindingIdentifier, CallExpression, CatchClause, ChainExpression, ConditionalExpression,
    Expression, IdentifierReference, IfStatement, LogicalExpression, Program, SimpleAssignmentTarget,
    UnaryExpression,
};
use oxc::ast_visit::{Visit, walk};
use oxc::span::Span;

#[derive(Default)]
pub(crate) struct Usage<'a> {
    client: Option<&'a str>,
    /// Where each name is mentioned. Scopes are ignored, which only ever errs towards "used".
    mentions: HashMap<&'a str, Vec<Span>>,
    /// The last two names of each member access, and what each `$call` and `call_tool` names.
    callees: Vec<(&'a str, &'a str)>,
    /// Variables that hold a member, as `b` after `const b = api.bins`.
    aliases: HashMap<&'a str, &'a str>,
    pub strings: Vec<&'a str>,
    /// Where something else takes the client's name.
    pub rebindings: Vec<Span>,
    /// Whether the script tests for a member of the client.
    pub probes: bool,
    /// Whether the script has any way to survive a failed call.
    pub handles_errors: bool,
}

impl<'a> Usage<'a> {
    pub(crate) fn of(program: &Program<'a>, client: Option<&'a str>) -> Self {
        let mut usage = Self { client, ..Self::default() };
        usage.visit_program(program);
        usage
    }

    /// Whether `name` is mentioned anywhere but inside `ignored`.
    pub(crate) fn is_mentioned(&self, name: &str, ignored: &[Span]) -> bool {
        let mut mentions = self.mentions.get(name).into_iter().flatten();
        mentions.any(|mention| !ignored.iter().any(|span| span.contains_inclusive(*mention)))
    }

    /// Whatever the client is called in the script, `….bins.list` names that operation.
    pub(crate) fn operations(&self, bundle: &stator_bundle::Bundle) -> Vec<String> {
        let mut names: Vec<String> = Vec::new();
        for (namespace, member) in &self.callees {
            let found = if namespace.is_empty() {
                bundle.operation(member)
            } else {
                let mut namespaces = [namespace].into_iter().chain(self.aliases.get(namespace));
                namespaces.find_map(|namespace| {
                    let name = format!("{namespace}.{member}");
                    bundle.operation(&name).filter(|one| one.name == name || one.other_names.contains(&name))
                })
            };
            names.extend(found.map(|operation| operation.name.clone()).filter(|name| !names.contains(name)));
        }
        names
    }

    /// Notes that the script tests whether `expression` exists.
    fn tested(&mut self, expression: &Expression<'a>) {
        let mut root = expression.without_parentheses();
        let mut steps = 0;
        while let Some(member) = root.get_member_expr() {
            (root, steps) = (member.object().without_parentheses(), steps + 1);
        }
        self.probes |= steps > 0 && self.client.is_some_and(|client| root.is_specific_id(client));
    }
}

fn constant<'a>(argument: &Argument<'a>) -> Option<&'a str> {
    match argument {
        Argument::StringLiteral(text) => Some(text.value.as_str()),
        Argument::TemplateLiteral(template) => template.single_quasi().map(|text| text.as_str()),
        _ => None,
    }
}

impl<'a> Visit<'a> for Usage<'a> {
    fn visit_variable_declarator(&mut self, it: &oxc::ast::ast::VariableDeclarator<'a>) {
        let member = it.init.as_ref().and_then(|value| value.get_member_expr()?.static_property_name());
        self.aliases.extend(it.id.get_identifier_name().map(|name| name.as_str()).zip(member));
        walk::walk_variable_declarator(self, it);
    }

    fn visit_identifier_reference(&mut self, it: &IdentifierReference<'a>) {
        self.mentions.entry(it.name.as_str()).or_default().push(it.span);
    }

    fn visit_member_expression(&mut self, it: &oxc::ast::ast::MemberExpression<'a>) {
        let object = it.object().without_parentheses();
        let namespace = object.get_identifier_reference().map(|name| name.name.as_str());
        let namespace = namespace.or_else(|| object.get_member_expr()?.static_property_name());
        self.callees.extend(namespace.zip(it.static_property_name()));
        walk::walk_member_expression(self, it);
    }

    fn visit_string_literal(&mut self, it: &oxc::ast::ast::StringLiteral<'a>) {
        self.strings.push(it.value.as_str());
    }

    fn visit_template_element(&mut self, it: &oxc::ast::ast::TemplateElement<'a>) {
        self.strings.extend(it.value.cooked.map(|text| text.as_str()));
    }

    fn visit_binding_identifier(&mut self, it: &BindingIdentifier<'a>) {
        self.rebindings.extend((Some(it.name.as_str()) == self.client).then_some(it.span));
    }

    fn visit_simple_assignment_target(&mut self, it: &SimpleAssignmentTarget<'a>) {
        let name = it.get_identifier_name().or_else(|| it.as_member_expression()?.static_property_name());
        self.rebindings.extend((name.is_some() && name == self.client).then(|| oxc::span::GetSpan::span(it)));
        walk::walk_simple_assignment_target(self, it);
    }

    fn visit_catch_clause(&mut self, it: &CatchClause<'a>) {
        self.handles_errors = true;
        walk::walk_catch_clause(self, it);
    }

    fn visit_call_expression(&mut self, it: &CallExpression<'a>) {
        let method = it.callee.get_member_expr().and_then(|member| member.static_property_name());
        self.handles_errors |= matches!(method, Some("catch" | "allSettled" | "any" | "race"))
            || (method == Some("then") && it.arguments.len() > 1);
        self.probes |= it.optional;
        let named = match method {
            Some("$call") => it.arguments.first(),
            _ => it.arguments.get(1).filter(|_| it.callee.is_specific_id("call_tool")),
        };
        self.callees.extend(named.and_then(constant).map(|name| ("", name)));
        walk::walk_call_expression(self, it);
    }

    fn visit_chain_expression(&mut self, it: &ChainExpression<'a>) {
        let callee = match &it.expression {
            oxc::ast::ast::ChainElement::CallExpression(call) => Some(&call.callee),
            other => other.as_member_expression().map(|member| member.object()),
        };
        callee.into_iter().for_each(|callee| self.tested(callee));
        walk::walk_chain_expression(self, it);
    }

    fn visit_unary_expression(&mut self, it: &UnaryExpression<'a>) {
        self.tested(&it.argument);
        walk::walk_unary_expression(self, it);
    }

    fn visit_binary_expression(&mut self, it: &oxc::ast::ast::BinaryExpression<'a>) {
        self.probes |= [&it.left, &it.right].iter().any(|side| side.is_specific_string_literal("function"));
        self.tested(&it.left);
        walk::walk_binary_expression(self, it);
    }

    fn visit_logical_expression(&mut self, it: &LogicalExpression<'a>) {
        self.tested(&it.left);
        self.tested(&it.right);
        walk::walk_logical_expression(self, it);
    }

    fn visit_conditional_expression(&mut self, it: &ConditionalExpression<'a>) {
        self.tested(&it.test);
        walk::walk_conditional_expression(self, it);
    }

    fn visit_if_statement(&mut self, it: &IfStatement<'a>) {
        self.tested(&it.test);
        walk::walk_if_statement(self, it);
    }
}
