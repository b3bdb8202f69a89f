//! Takes `policy.blockedFields` out of the types, and so out of search and examples.

use stator_bundle::text::{nearest, squash};
use stator_bundle::{Api, Location, Schema, Types, is_type_of, kinds};

use crate::{CompileError, Part};

fn forget(schema: &mut Schema, field: &str) {
    schema.properties.retain(|name, _| !name.eq_ignore_ascii_case(field));
    schema.required.retain(|name| !name.eq_ignore_ascii_case(field));
}

fn mentions(example: &serde_json::Value, fields: &[String]) -> bool {
    let text = example.to_string().to_ascii_lowercase();
    fields.iter().any(|field| text.contains(&format!("\"{}\":", field.to_ascii_lowercase())))
}

/// A spec or a tool can leave a field out, and these schemas cannot.
pub(crate) fn is_complete(kind: &str) -> bool {
    [kinds::GRAPHQL, kinds::SQL].contains(&kind)
}

/// The bundle's name for the type `owner`, which may be the back end's. Of several, one that has `field`.
pub(crate) fn type_called<'a>(types: &'a Types, owner: &str, field: &str) -> Option<&'a String> {
    let has_field = |schema: &Schema| schema.properties.keys().any(|own| own.eq_ignore_ascii_case(field));
    let spelt = types.named.get_key_value(owner);
    let spelt = spelt.or_else(|| types.named.iter().find(|(name, _)| squash(name) == squash(owner)));
    let renamed =
        types.named.iter().filter(|(name, _)| squash(name) != squash(owner) && is_type_of(name, owner));
    let candidates: Vec<_> = spelt.into_iter().chain(renamed).collect();
    let best = candidates.iter().find(|(_, schema)| has_field(schema)).or(candidates.first());
    best.map(|(name, _)| *name)
}

/// A type that does not exist is an error, since the field would stay visible.
pub(crate) fn remove(api: &mut Api) -> Result<(), CompileError> {
    let Api { manifest, operations, types, kind, .. } = api;
    let is_complete = is_complete(kind);
    let (mut anywhere, mut fields, mut done) = (Vec::new(), Vec::new(), Vec::new());
    for entry in &mut manifest.policy.blocked_fields {
        let Some((owner, field)) = entry.rsplit_once('.') else {
            anywhere.push(entry.clone());
            fields.push(entry.clone());
            continue;
        };
        // A root field of GraphQL is an operation, which the front end has hidden.
        if !types.named.contains_key(owner)
            && operations.iter().any(|one| one.hidden && one.operation_id.as_deref() == Some(field))
        {
            continue;
        }
        let Some(name) = type_called(types, owner, field).cloned() else {
            let near = nearest(owner, types.named.keys().map(String::as_str), 1)
                .first()
                .map(|name| format!("; did you mean `{name}`?"));
            let reason = format!("no operation uses a type `{owner}`{}", near.unwrap_or_default());
            return Err(CompileError::at(Part::Manifest, "policy.blockedFields", reason));
        };
        let has = |schema: &Schema| schema.properties.keys().any(|own| own.eq_ignore_ascii_case(field));
        let stated = format!("{name}.{field}");
        if is_complete
            && !types.named.get(&name).is_some_and(has)
            && !done.iter().any(|other: &String| other.eq_ignore_ascii_case(&stated))
        {
            let elsewhere = types
                .named
                .iter()
                .find(|(_, schema)| has(schema))
                .map(|(other, _)| format!("; `{other}` has"));
            return Err(CompileError::at(
                Part::Manifest,
                "policy.blockedFields",
                format!("`{owner}` has no field `{field}`{}", elsewhere.unwrap_or_default()),
            ));
        }
        done.push(stated);
        let mut parts: Vec<&mut Schema> = types.named.get_mut(&name).into_iter().collect();
        while let Some(part) = parts.pop() {
            forget(part, field);
            parts.extend(part.all_of.iter_mut().chain(&mut part.variants));
        }
        fields.push(field.to_owned());
        *entry = format!("{name}.{field}");
    }
    if fields.is_empty() {
        return Ok(());
    }
    let mut clean = |schema: &mut Schema| {
        anywhere.iter().for_each(|field| forget(schema, field));
        schema.example.take_if(|example| mentions(example, &fields));
    };
    types.named.values_mut().for_each(|schema| schema.change_each(&mut clean));
    for operation in operations {
        let is_blocked = |name: &str| anywhere.iter().any(|field| field.eq_ignore_ascii_case(name));
        operation
            .parameters
            .retain(|parameter| parameter.location == Location::Path || !is_blocked(&parameter.name));
        operation.parameters.iter_mut().for_each(|parameter| parameter.schema.change_each(&mut clean));
        operation.sample.take_if(|sample| fields.iter().any(|field| sample.contains(field)));
        let sent = operation.body.iter_mut().flat_map(|body| &mut body.content);
        for content in sent.chain(operation.responses.iter_mut().flat_map(|response| &mut response.content)) {
            content.schema.change_each(&mut clean);
            content.example.take_if(|example| mentions(example, &fields));
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};
    use stator_policy::Language;

    use crate::{Inputs, Limits};

    fn allows(spec: &Value, entry: &str, text: &str) -> bool {
        let manifest = Some(json!({ "policy": { "blockedFields": [entry] } }));
        let inputs = Inputs { spec: spec.clone(), manifest, ..Inputs::default() };
        let bundle = crate::compile(inputs, &Limits::default()).unwrap().bundle;
        Language::of(&bundle).unwrap().operations(text).is_ok()
    }

    #[test]
    fn a_field_of_a_renamed_type_is_blocked_under_either_name() {
        let table = |name, column| json!({ "name": name, "columns": [{ "name": column }] });
        let sql = json!({ "dialect": "sqlite", "tables": [table("client", "iban"), table("bank", "iban")] });
        let graphql =
            json!({ "graphql": "type Client { id: ID, iban: String } type Query { client: Client }" });
        for entry in ["client.iban", "Client.iban", "ClientType.iban"] {
            assert!(!allows(&sql, entry, "SELECT iban FROM client"), "{entry}");
            assert!(allows(&sql, entry, "SELECT iban FROM bank"), "{entry}");
            assert!(!allows(&graphql, entry, "{ client { iban } }"), "{entry}");
            assert!(allows(&graphql, entry, "{ client { id } }"), "{entry}");
        }
        let taken =
            json!({ "dialect": "sqlite", "tables": [table("client", "iban"), table("ClientType", "id")] });
        assert!(!allows(&taken, "client.iban", "SELECT iban FROM client"));
    }
}
