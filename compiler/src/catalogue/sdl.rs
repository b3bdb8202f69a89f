//! Schema text as servers publish it, which often leans on what the server itself defines.

use apollo_compiler::Schema;
use apollo_compiler::schema::ExtendedType;
use apollo_compiler::validation::{Valid, WithErrors};

/// Built into AWS AppSync.
const SCALARS: [&str; 9] = [
    "AWSDate",
    "AWSTime",
    "AWSDateTime",
    "AWSTimestamp",
    "AWSEmail",
    "AWSJSON",
    "AWSPhone",
    "AWSURL",
    "AWSIPAddress",
];

/// Directives on a schema are its server's business, and are often not declared, so only `@deprecated` stays.
pub(super) fn parse(text: &str) -> Result<Valid<Schema>, Box<WithErrors<Schema>>> {
    let words: std::collections::HashSet<_> =
        text.split(|c: char| !c.is_alphanumeric()).filter(|word| word.starts_with("AWS")).collect();
    let missing =
        SCALARS.iter().filter(|name| words.contains(*name) && !text.contains(&format!("scalar {name}")));
    let text = missing.fold(text.to_owned(), |text, name| format!("{text}\nscalar {name}"));
    let mut schema = Schema::builder()
        .ignore_builtin_redefinitions()
        .adopt_orphan_extensions()
        .parse(text, "schema")
        .build()?;
    schema.schema_definition.make_mut().directives.clear();
    macro_rules! tidy {
        ($nodes:expr) => {
            $nodes.for_each(|node| {
                node.make_mut().directives.retain(|directive| directive.name == "deprecated")
            })
        };
    }
    for kind in schema.types.values_mut().filter(|kind| !kind.is_built_in()) {
        let (directives, fields) = match kind {
            ExtendedType::Scalar(scalar) => (&mut scalar.make_mut().directives, None),
            ExtendedType::Union(union) => (&mut union.make_mut().directives, None),
            ExtendedType::Object(object) => {
                let object = object.make_mut();
                (&mut object.directives, Some(&mut object.fields))
            }
            ExtendedType::Interface(interface) => {
                let interface = interface.make_mut();
                (&mut interface.directives, Some(&mut interface.fields))
            }
            ExtendedType::Enum(values) => {
                tidy!(values.make_mut().values.values_mut());
                (&mut values.make_mut().directives, None)
            }
            ExtendedType::InputObject(input) => {
                tidy!(input.make_mut().fields.values_mut());
                (&mut input.make_mut().directives, None)
            }
        };
        directives.clear();
        for field in fields.into_iter().flat_map(|fields| fields.values_mut()) {
            tidy!(field.make_mut().arguments.iter_mut());
            tidy!([field].into_iter());
        }
    }
    Ok(schema.validate()?)
}
