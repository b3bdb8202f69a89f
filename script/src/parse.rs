//! From text in any accepted form to a JavaScript syntax tree.

use oxc::allocator::Allocator;
use oxc::ast::ast::{Program, Statement};
use oxc::parser::{ParseOptions, Parser};
use oxc::span::SourceType;
use stator_bundle::text::one_line;

use crate::nesting::{MAX_NESTING, too_deep};
use crate::typescript::{self, LineMap};
use crate::{Fault, Rejection, integers};

pub(crate) type Parsed<'a> = (Program<'a>, Option<LineMap>);

pub(crate) fn to_javascript<'a>(allocator: &'a Allocator, text: &'a str) -> Result<Parsed<'a>, Rejection> {
    // Three backticks are valid JavaScript, so a fence is looked for before the parser has failed.
    let fenced = unfence(text).map(|(code, bare)| (allocator.alloc_str(&code), bare));
    let text = fenced.filter(|(_, bare)| *bare).map_or(text, |(code, _)| code);
    if text.trim().is_empty() {
        return Err(Rejection { fault: Fault::Syntax, message: "The script is empty.".into(), line: None });
    }
    either_language(allocator, text).or_else(|rejection| match fenced {
        Some((code, false)) => either_language(allocator, code).map_err(|_| rejection),
        _ => (as_expression(text).into_iter())
            .find_map(|repaired| either_language(allocator, allocator.alloc_str(&repaired)).ok())
            .ok_or(rejection),
    })
}

fn either_language<'a>(allocator: &'a Allocator, text: &'a str) -> Result<Parsed<'a>, Rejection> {
    if let Some(offset) = too_deep(text) {
        let message = format!("The script nests too deeply (the limit is {MAX_NESTING} levels).");
        return Err(Rejection { fault: Fault::Syntax, message, line: Some(position(text, offset).0) });
    }
    let text = with_exact_integers(allocator, text);
    let plain = parse(allocator, text, SourceType::mjs());
    // An import may be of types only, and `f<T>(x)` is also two comparisons.
    let imports =
        |program: &Program<'_>| program.body.iter().any(|s| matches!(s, Statement::ImportDeclaration(_)));
    let plain = match plain {
        Ok(program) if !imports(&program) && !text.contains('<') => return Ok((program, None)),
        plain => plain.ok(),
    };
    match (plain, parse(allocator, text, SourceType::ts().with_module(true))) {
        (Some(plain), Ok(typed)) if !imports(&plain) && !typescript::has_type_arguments(&typed) => {
            Ok((plain, None))
        }
        (_, Ok(typed)) => {
            let (code, map) = typescript::strip(allocator, typed)?;
            let program = parse(allocator, allocator.alloc_str(&code), SourceType::mjs());
            let program = program.map_err(|rejection| Rejection {
                line: rejection.line.map(|line| map.original(line, 0)),
                ..rejection
            })?;
            Ok((program, Some(map)))
        }
        (plain, Err(rejection)) => plain.map(|plain| (plain, None)).ok_or(rejection),
    }
}

/// This comes before types are stripped, which prints each number from its rounded value.
fn with_exact_integers<'a>(allocator: &'a Allocator, text: &'a str) -> &'a str {
    if !integers::may_be_in(text) {
        return text;
    }
    let program = parse(allocator, text, SourceType::ts().with_module(true))
        .or_else(|_| parse(allocator, text, SourceType::mjs()));
    match program {
        Ok(program) => allocator.alloc_str(&integers::keep_digits(&program)),
        Err(_) => text,
    }
}

fn parse<'a>(
    allocator: &'a Allocator,
    text: &'a str,
    language: SourceType,
) -> Result<Program<'a>, Rejection> {
    let options = ParseOptions { allow_return_outside_function: true, ..ParseOptions::default() };
    let parsed = Parser::new(allocator, text, language).with_options(options).parse();
    match parsed.diagnostics.errors().next() {
        Some(error) => Err(reject(text, error)),
        None => Ok(parsed.program),
    }
}

pub(crate) fn reject(text: &str, error: &oxc::diagnostics::OxcDiagnostic) -> Rejection {
    let label = error.labels.iter().find(|label| label.primary()).or(error.labels.iter().next());
    let line = label.map(|label| position(text, (label.offset() as usize).min(text.trim_end().len())).0);
    let source = line
        .and_then(|line| text.lines().nth(line as usize - 1))
        .map(|source| format!(" in: {}", one_line(source, 120)));
    Rejection {
        fault: Fault::Syntax,
        message: format!("{}{}", one_line(&error.message, 300), source.unwrap_or_default()),
        line,
    }
}

/// The line (from 1) and the UTF-16 column (from 0) of an offset.
pub(crate) fn position(text: &str, offset: usize) -> (u32, u32) {
    let before = text.get(..text.floor_char_boundary(offset)).unwrap_or(text);
    let column = before.rsplit('\n').next().unwrap_or_default().encode_utf16().count();
    (before.matches('\n').count() as u32 + 1, column as u32)
}

/// The code in a Markdown fence, on the lines where it was, and whether only comments came before.
fn unfence(text: &str) -> Option<(String, bool)> {
    let open =
        text.find("```").or_else(|| text.trim_start().starts_with("~~~").then(|| text.find("~~~"))?)?;
    let (before, from_fence) = text.split_at(open);
    let mark = from_fence.chars().next()?;
    let after_mark = from_fence.trim_start_matches(mark);
    let fence = from_fence.strip_suffix(after_mark)?;
    let languages = ["typescript", "javascript", "tsx", "ts", "jsx", "js"];
    let code = match after_mark.split_once('\n') {
        Some((info, _)) if !info.contains(mark) && !info.contains(['(', ';']) => {
            after_mark.strip_prefix(info)?
        }
        _ => languages
            .iter()
            .find_map(|name| after_mark.strip_prefix(name)?.strip_prefix(' '))
            .unwrap_or(after_mark),
    };
    let code = code.rsplit_once(fence).map_or(code, |(code, _)| code);
    Some(("\n".repeat(before.matches('\n').count()) + code, only_comments(before)))
}

fn only_comments(mut text: &str) -> bool {
    loop {
        text = text.trim_start_matches(|c: char| c.is_whitespace() || c == '\u{FEFF}');
        let block = text.strip_prefix("/*").and_then(|rest| rest.split_once("*/"));
        match block.or_else(|| text.strip_prefix("//")?.split_once('\n')) {
            Some((_, rest)) => text = rest,
            None => return text.is_empty(),
        }
    }
}

/// A function without a name, or an object, cannot begin a statement. These put the end of the
/// script in parentheses, for the parser to judge.
fn as_expression(text: &str) -> Vec<String> {
    let text = text.trim_end().trim_end_matches(';');
    let starts = ["\n{", "; {", "\nasync function", "\nfunction"]
        .into_iter()
        .filter_map(|start| Some(text.rfind(start)? + 1));
    let split = |at: usize| text.split_at_checked(at).map(|(before, last)| format!("{before};({last}\n)"));
    starts.chain([0]).filter(|_| text.ends_with(['}', ')'])).filter_map(split).collect()
}
