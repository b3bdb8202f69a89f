//! The declarations of a whole client.

use std::fmt::Write;

use super::{Detail, Usage, Writer, comment, xml_call};
use crate::tables::describe_foreign_keys;
use crate::text::{one_line, property_key};
use crate::{Bundle, Visible};

const PRELUDE: &str = include_str!("prelude.d.ts");

/// A TypeScript module that declares `Client` and every type that its methods reach.
pub fn declarations(bundle: &Bundle, visible: Visible<'_>) -> String {
    let mut writer = Writer::new(&bundle.types, Detail::FULL);
    let usage = bundle.derived(Usage::of);
    writer.usage = usage.clone();
    let prelude = PRELUDE.replace("XmlCall", xml_call(&bundle.types));
    let mut out = format!("{prelude}\nexport interface Client {{\n");
    out.push_str("  /** Calls any operation by name or as \"METHOD /path\". */\n");
    out.push_str("  $call<T = any>(operation: string, args?: object): Paged<T, any>;\n");
    for (namespace, operations) in bundle.namespaces(visible) {
        let _ = writeln!(out, "  {}: {{", property_key(namespace));
        for operation in operations {
            writer.paging = Some(bundle.shown_paging(operation));
            let about =
                if operation.summary.is_empty() { &operation.description } else { &operation.summary };
            let deprecated = if operation.deprecated { " @deprecated" } else { "" };
            let mut doc = format!("{} ({})", one_line(about, 600), one_line(&operation.route(), 300));
            if let Some(keys) = describe_foreign_keys(bundle, operation, visible) {
                let _ = write!(doc, " {keys}");
            }
            doc.push_str(deprecated);
            let arguments = match writer.arguments(operation, 2) {
                Some((text, required)) => {
                    format!("args{}: ({text}) & Placed", if required { "" } else { "?" })
                }
                None => "args?: Placed".into(),
            };
            let (name, result) = (property_key(operation.member()), writer.result(operation, 2));
            let _ =
                writeln!(out, "    {}\n    {name}: ({arguments}) => {result};", comment(doc.trim_start()));
        }
        out.push_str("  };\n");
    }
    out.push_str("}\n");
    let mut next = 0;
    while let Some(&(name, direction)) = writer.mentioned.get_index(next) {
        let declaration = writer.declaration(name, usage.direction(&bundle.types, name, direction));
        let _ = match declaration.split_once("*/\ntype ").filter(|_| declaration.starts_with("/**")) {
            Some((doc, rest)) => writeln!(out, "\n{doc}*/\nexport type {rest}"),
            None => writeln!(out, "\nexport {declaration}"),
        };
        next += 1;
    }
    out
}
