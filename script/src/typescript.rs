//! Takes the types out of TypeScript, and remembers where each piece of the result came from.

use std::path::Path;

use oxc::allocator::Allocator;
use oxc::ast::ast::{Program, TSTypeParameterInstantiation};
use oxc::ast_visit::Visit;
use oxc::codegen::{Codegen, CodegenOptions, CommentOptions};
use oxc::semantic::SemanticBuilder;
use oxc::transformer::{TransformOptions, Transformer};

use crate::Rejection;

/// For places in the generated code, in order: its line and column, and the original line. All from 0.
#[derive(Debug)]
pub(crate) struct LineMap(Vec<((u32, u32), u32)>);

impl LineMap {
    /// The original line of a generated place. Lines count from 1.
    pub(crate) fn original(&self, line: u32, column: u32) -> u32 {
        let line = line.saturating_sub(1);
        let after = self.0.partition_point(|(place, _)| *place <= (line, column));
        let before = self.0.get(after.wrapping_sub(1));
        let on_line = before.into_iter().chain(self.0.get(after)).find(|(place, _)| place.0 == line);
        on_line.or(before).map_or(1, |(_, original)| original + 1)
    }
}

pub(crate) fn has_type_arguments(program: &Program<'_>) -> bool {
    struct Finder(bool);
    impl Visit<'_> for Finder {
        fn visit_ts_type_parameter_instantiation(&mut self, _: &TSTypeParameterInstantiation<'_>) {
            self.0 = true;
        }
    }
    let mut finder = Finder(false);
    finder.visit_program(program);
    finder.0
}

pub(crate) fn strip<'a>(
    allocator: &'a Allocator,
    mut program: Program<'a>,
) -> Result<(String, LineMap), Rejection> {
    let path = Path::new("script.ts");
    let scoping = SemanticBuilder::new().with_enum_eval(true).build(&program).semantic.into_scoping();
    let transformed = Transformer::new(allocator, path, &TransformOptions::default())
        .build_with_scoping(scoping, &mut program);
    if let Some(error) = transformed.diagnostics.errors().next() {
        return Err(crate::parse::reject(program.source_text, error));
    }
    // Indentation would grow with the square of the nesting.
    let options = CodegenOptions {
        source_map_path: Some(path.to_owned()),
        comments: CommentOptions::disabled(),
        indent_width: 0,
        ..CodegenOptions::default()
    };
    let generated = Codegen::new().with_options(options).build(&program);
    let tokens = generated.map.iter().flat_map(|map| map.get_tokens());
    let map = LineMap(
        tokens.map(|token| ((token.get_dst_line(), token.get_dst_col()), token.get_src_line())).collect(),
    );
    Ok((generated.code, map))
}
