//! Finds where a script's value comes from, and makes the script an async function that returns it.

use oxc::allocator::Allocator;
use oxc::ast::ast::{
    BindingPattern, Declaration, ExportDefaultDeclarationKind, Expression, FormalParameters,
    ImportDeclaration, ImportDeclarationSpecifier, Program, Statement,
};
use oxc::parser::Parser;
use oxc::span::{GetSpan, SourceType, Span};

use crate::edits::Edits;
use crate::usage::Usage;
use crate::{Fault, advice_for_missing, integers};

/// Holds a default export that has no name of its own.
const EXPORTED: &str = "$exported$";
/// A function with one of these names is the script, whatever stands around it.
const ENTRY_NAMES: [&str; 5] = ["main", "run", "handler", "execute", "script"];
/// What Node's `buffer` module exports, and scripts have as globals.
const BUFFER_GLOBALS: [&str; 5] = ["Buffer", "Blob", "File", "atob", "btoa"];

/// A fault, its message, and its offset in the JavaScript.
pub(crate) type Found = (Fault, String, u32);

pub(crate) struct Shape {
    pub edits: Edits,
    /// The function that is called for the script, and its parameters.
    pub entry: Option<(Span, Span)>,
}

/// A function at the top level.
#[derive(Clone, Copy)]
struct Function<'r, 'a> {
    name: &'r str,
    span: Span,
    parameters: &'r FormalParameters<'a>,
}

struct Reader<'r, 'a> {
    allocator: &'a Allocator,
    program: &'r Program<'a>,
    usage: &'r Usage<'a>,
    client: Option<&'r str>,
    edits: Edits,
    functions: Vec<Function<'r, 'a>>,
    /// The name of the default export, and the statement that exports it.
    exported: Option<(&'r str, Span)>,
    /// Statements that only say what is exported.
    exports: Vec<Span>,
}

pub(crate) fn read<'a>(
    allocator: &'a Allocator,
    program: &Program<'a>,
    usage: &Usage<'a>,
    client: Option<&str>,
) -> Result<Shape, Found> {
    let mut reader = Reader {
        allocator,
        program,
        usage,
        client,
        edits: Edits::default(),
        functions: Vec::new(),
        exported: None,
        exports: Vec::new(),
    };
    reader.edits.insert(0, "(async function(){");
    program.hashbang.iter().for_each(|hashbang| reader.edits.blank(hashbang.span));
    let mut acting = Vec::new();
    for statement in &program.body {
        acting.extend(reader.statement(statement)?.then_some(statement));
    }
    let (ending, entry) = reader.ending(&acting);
    let end = program.source_text.len() as u32;
    if usage.is_mentioned(integers::SAME_ID, &[]) {
        reader.edits.insert(end, format!("\n;{}", integers::SAME_ID_DECLARATION));
    }
    reader.edits.insert(end, format!("\n;{ending}}})"));
    Ok(Shape { edits: reader.edits, entry: entry.map(|function| (function.span, function.parameters.span)) })
}

fn function_of<'r, 'a>(name: &'r str, expression: &'r Expression<'a>) -> Option<Function<'r, 'a>> {
    match expression.without_parentheses() {
        Expression::ArrowFunctionExpression(arrow) => {
            Some(Function { name, span: arrow.span, parameters: &arrow.params })
        }
        Expression::FunctionExpression(function) => {
            Some(Function { name, span: function.span, parameters: &function.params })
        }
        _ => None,
    }
}

/// Whether an import only names globals, like `import { Buffer } from "node:buffer"`.
fn imports_globals(import: &ImportDeclaration<'_>) -> bool {
    let is_global = |specifier: &ImportDeclarationSpecifier<'_>| match specifier {
        ImportDeclarationSpecifier::ImportSpecifier(named) => {
            let name = named.local.name.as_str();
            named.imported.name() == name && BUFFER_GLOBALS.contains(&name)
        }
        _ => false,
    };
    matches!(import.source.value.as_str(), "buffer" | "node:buffer")
        && import.specifiers.iter().flatten().all(is_global)
}

impl<'r, 'a> Reader<'r, 'a> {
    /// Takes the module syntax out of a statement, and says whether it does more than declare.
    fn statement(&mut self, statement: &'r Statement<'a>) -> Result<bool, Found> {
        let span = statement.span();
        match statement {
            Statement::ImportDeclaration(import) if imports_globals(import) => self.edits.blank(span),
            Statement::ImportDeclaration(_)
            | Statement::ExportAllDeclaration(_)
            | Statement::ExportFromDeclaration(_) => {
                return Err((
                    Fault::Syntax,
                    advice_for_missing("import", self.client).unwrap_or_default(),
                    span.start,
                ));
            }
            Statement::ExportNamedDeclaration(export) => {
                let default =
                    export.specifiers.iter().find(|specifier| specifier.exported.name() == "default");
                self.exported =
                    default.map(|specifier| (specifier.local.name().as_str(), span)).or(self.exported);
                self.exports.push(span);
                self.edits.blank(span);
            }
            Statement::ExportDeclaration(export) => {
                self.edits.blank(Span::new(span.start, export.declaration.span().start));
                return Ok(self.declaration(&export.declaration));
            }
            Statement::ExportDefaultDeclaration(export) => self.default_export(span, &export.declaration),
            Statement::ExpressionStatement(inner) => match &inner.expression {
                Expression::AssignmentExpression(assignment)
                    if assignment
                        .left
                        .as_member_expression()
                        .is_some_and(|left| left.is_specific_member_access("module", "exports")) =>
                {
                    self.export_value(span, assignment.right.span(), Some(&assignment.right));
                }
                _ => return Ok(true),
            },
            Statement::EmptyStatement(_) => {}
            _ => {
                return Ok(statement
                    .as_declaration()
                    .is_none_or(|declaration| self.declaration(declaration)));
            }
        }
        Ok(false)
    }

    fn declaration(&mut self, declaration: &'r Declaration<'a>) -> bool {
        match declaration {
            Declaration::FunctionDeclaration(function) => self.declared(function),
            Declaration::VariableDeclaration(variables) => {
                let mut calls = false;
                for (variable, value) in variables
                    .declarations
                    .iter()
                    .filter_map(|variable| Some((variable, variable.init.as_ref()?)))
                {
                    match variable.id.get_identifier_name().and_then(|name| function_of(name.as_str(), value))
                    {
                        Some(function) => self.functions.push(function),
                        None => calls |= self.does_work(value),
                    }
                }
                return calls;
            }
            _ => {}
        }
        false
    }

    /// Whether an initial value awaits something or uses the client or the script's own functions.
    fn does_work(&self, value: &Expression<'a>) -> bool {
        let (span, end) = (value.span(), self.program.span.end);
        let elsewhere = [Span::new(0, span.start), Span::new(span.end, end)];
        let mut names =
            self.client.into_iter().chain(self.functions.iter().rev().take(64).map(|function| function.name));
        matches!(value.without_parentheses(), Expression::AwaitExpression(_))
            || names.any(|name| self.usage.is_mentioned(name, &elsewhere))
    }

    fn declared(&mut self, function: &'r oxc::ast::ast::Function<'a>) {
        let name = function.id.as_ref().map_or(EXPORTED, |id| id.name.as_str());
        self.functions.push(Function { name, span: function.span, parameters: &function.params });
    }

    fn default_export(&mut self, statement: Span, exported: &'r ExportDefaultDeclarationKind<'a>) {
        if let ExportDefaultDeclarationKind::FunctionDeclaration(function) = exported {
            self.declared(function);
            if let Some(id) = &function.id {
                self.exported = Some((id.name.as_str(), statement));
                return self.edits.blank(Span::new(statement.start, function.span.start));
            }
        }
        self.export_value(statement, exported.span(), exported.as_expression());
    }

    fn export_value(&mut self, statement: Span, value: Span, expression: Option<&'r Expression<'a>>) {
        if let Some(name) = expression.and_then(Expression::get_identifier_reference) {
            self.exported = Some((name.name.as_str(), statement));
            self.exports.push(statement);
            return self.edits.blank(statement);
        }
        self.exported = Some((EXPORTED, statement));
        self.functions.extend(expression.and_then(|expression| function_of(EXPORTED, expression)));
        self.edits.blank(Span::new(statement.start, value.start));
        self.edits.insert(value.start, format!("var {EXPORTED} = "));
        self.edits.insert(value.end, ";");
    }

    fn named(&self, name: &str) -> Option<Function<'r, 'a>> {
        self.functions.iter().find(|function| function.name == name).copied()
    }

    /// Whether nothing but its own body and `also` mentions the function. Only then can calling it not run it twice.
    fn is_uncalled(&self, function: &Function<'_, '_>, also: Span) -> bool {
        let ignored: Vec<Span> =
            [function.span, also].into_iter().chain(self.exports.iter().copied()).collect();
        !self.usage.is_mentioned(function.name, &ignored)
    }

    /// The statement to add at the end, and the function that it calls.
    fn ending(&mut self, acting: &[&'r Statement<'a>]) -> (String, Option<Function<'r, 'a>>) {
        let last = acting.last().copied();
        let expression = last.and_then(|last| match last {
            Statement::ExpressionStatement(statement) => Some(&statement.expression),
            _ => None,
        });
        if let Some((expression, function)) =
            expression.and_then(|expression| Some((expression, function_of("", expression)?)))
        {
            self.edits.insert(expression.span().start, "return (");
            self.edits.insert(expression.span().end, format!(")({})", self.arguments(&function)));
            return (String::new(), Some(function));
        }
        if matches!(last, Some(Statement::ReturnStatement(_))) {
            return (String::new(), None);
        }
        let named_last = expression
            .and_then(Expression::get_identifier_reference)
            .map(|name| (name.name.as_str(), name.span));
        let entry = match self.exported.or(named_last) {
            Some((name, mention)) => match self.named(name) {
                Some(function) => Some(function).filter(|function| self.is_uncalled(function, mention)),
                None => return (format!("return {name}"), None),
            },
            None => self.lone_function(acting.is_empty()),
        };
        if let Some(function) = entry {
            return (format!("return {}({})", function.name, self.arguments(&function)), entry);
        }
        match (last, self.program.directives.last()) {
            (Some(last), _) if self.is_followed_only_by_functions(last) => self.return_from(last),
            // A string alone is parsed as a directive.
            (None, Some(text)) if self.program.body.is_empty() => {
                self.edits.insert(text.span.start, "return ")
            }
            _ => {}
        }
        (String::new(), None)
    }

    /// A helper that a working script forgot to use must not be run, so a function counts only if it
    /// is named like an entry point or is all that the script has.
    fn lone_function(&self, nothing_else_acts: bool) -> Option<Function<'r, 'a>> {
        let uncalled: Vec<_> =
            self.functions.iter().filter(|function| self.is_uncalled(function, Span::default())).collect();
        let conventional = |name: &&str| {
            uncalled.iter().find(|function| function.name == *name && (nothing_else_acts || *name == "main"))
        };
        let only = uncalled.first().filter(|_| nothing_else_acts && uncalled.len() == 1);
        ENTRY_NAMES.iter().find_map(conventional).or(only).map(|function| **function)
    }

    /// Returning early would skip the later declarations, which only functions survive.
    fn is_followed_only_by_functions(&self, statement: &Statement<'a>) -> bool {
        let mut later = self.program.body.iter().rev().take_while(|other| other.span() != statement.span());
        later.all(|other| {
            !matches!(
                other,
                Statement::VariableDeclaration(_)
                    | Statement::ClassDeclaration(_)
                    | Statement::ExportDeclaration(_)
            )
        })
    }

    /// Returns the last expression that `statement` evaluates.
    fn return_from(&mut self, statement: &Statement<'a>) {
        let value = match statement {
            Statement::ExpressionStatement(inner) => inner.expression.span(),
            Statement::BlockStatement(block)
                if self.is_object(block.span)
                    && self.program.body.iter().any(|top| top.span() == block.span) =>
            {
                block.span
            }
            Statement::BlockStatement(block) => {
                return block.body.last().into_iter().for_each(|last| self.return_from(last));
            }
            Statement::IfStatement(branch) => {
                return [Some(&branch.consequent), branch.alternate.as_ref()]
                    .into_iter()
                    .flatten()
                    .for_each(|arm| self.return_from(arm));
            }
            Statement::TryStatement(attempt) => {
                let blocks = [Some(&attempt.block), attempt.handler.as_ref().map(|handler| &handler.body)];
                return blocks
                    .into_iter()
                    .flatten()
                    .filter_map(|block| block.body.last())
                    .for_each(|last| self.return_from(last));
            }
            _ => return,
        };
        self.edits.insert(value.start, "return (");
        self.edits.insert(value.end, ")");
    }

    /// `{ total, count }` on the last line is parsed as a block, and meant as an object.
    fn is_object(&self, block: Span) -> bool {
        Parser::new(self.allocator, block.source_text(self.program.source_text), SourceType::mjs())
            .parse_expression()
            .is_ok()
    }

    /// The client, then the input, unless the parameters ask by name.
    fn arguments(&self, function: &Function<'_, '_>) -> String {
        let client = self.client.map_or("globalThis.input".into(), |client| format!("globalThis.{client}"));
        let is_global = |name: &str| Some(name) == self.client || name == "input";
        let argument = |(at, pattern): (usize, &BindingPattern<'_>)| match pattern {
            BindingPattern::BindingIdentifier(id) if is_global(&id.name) => format!("globalThis.{}", id.name),
            BindingPattern::ObjectPattern(object)
                if object
                    .properties
                    .iter()
                    .any(|p| p.key.static_name().is_some_and(|key| is_global(&key))) =>
            {
                "globalThis".into()
            }
            _ if at == 0 => client.clone(),
            _ => "globalThis.input".into(),
        };
        // A parameter with a default was meant to be left out.
        let wanted =
            function.parameters.items.iter().take(2).take_while(|parameter| parameter.initializer.is_none());
        wanted.map(|parameter| &parameter.pattern).enumerate().map(argument).collect::<Vec<_>>().join(", ")
    }
}
