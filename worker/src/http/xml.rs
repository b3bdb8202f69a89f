//! Writes an object as the XML that its schema describes.

use std::fmt::Write;

use serde_json::Value;
use stator_bundle::arguments::plain_object;
use stator_bundle::plan::Form;
use stator_bundle::text::clip;
use stator_bundle::{Bundle, Xml};

use super::style::scalar;

/// The document, or why there is none.
pub(super) fn document(bundle: &Bundle, form: &Form, value: &Value) -> Result<String, String> {
    // Without the spec's hints, an attribute would go out as an element.
    let Some(root) = form.xml.as_ref() else {
        return Err("This bundle does not say how its XML is written. Give the body as a string, or upload the spec again".into());
    };
    let Some(name) = &root.name else {
        return Err("The spec does not name the body's root element, so give the body as a string".into());
    };
    let mut writer = Writer { bundle, out: r#"<?xml version="1.0" encoding="UTF-8"?>"#.into() };
    let mut hints = writer.hints(form);
    hints.wrapped = true;
    writer.field(name, value, form, &hints)?;
    Ok(writer.out)
}

struct Writer<'a> {
    bundle: &'a Bundle,
    out: String,
}

fn escaped(value: &Value, in_attribute: bool) -> Result<String, String> {
    let text = scalar(value).map_err(|problem| format!("A value in the XML body {problem}"))?;
    let mut out = String::with_capacity(text.len());
    for c in text.chars() {
        match c {
            '&' => out.push_str("&amp;"),
            '<' => out.push_str("&lt;"),
            '>' => out.push_str("&gt;"),
            '"' if in_attribute => out.push_str("&quot;"),
            // A reader would turn these into other white space.
            '\r' | '\n' | '\t' if in_attribute || c == '\r' => drop(write!(out, "&#{};", u32::from(c))),
            '\n' | '\t' => out.push(c),
            '\0'..' ' | '\u{FFFE}' | '\u{FFFF}' => return Err("XML cannot hold a control character".into()),
            c => out.push(c),
        }
    }
    Ok(out)
}

fn qualified(name: &str, hints: &Xml) -> Result<String, String> {
    let name = hints.name.as_deref().unwrap_or(name);
    let full = hints.prefix.as_ref().map_or_else(|| name.to_owned(), |prefix| format!("{prefix}:{name}"));
    let is_name = full.starts_with(|c: char| c.is_alphabetic() || c == '_')
        && full.chars().all(|c| c.is_alphanumeric() || "_-.:".contains(c));
    if is_name { Ok(full) } else { Err(format!("`{}` cannot be a name in XML", clip(&full, 80))) }
}

fn namespace(hints: &Xml) -> Result<Option<String>, String> {
    let Some(uri) = &hints.namespace else { return Ok(None) };
    let prefix = hints.prefix.as_ref().map(|prefix| format!(":{prefix}")).unwrap_or_default();
    Ok(Some(format!(" xmlns{prefix}=\"{}\"", escaped(&uri.as_str().into(), true)?)))
}

impl Writer<'_> {
    /// A form's own hints, over those of the type that it refers to.
    fn hints(&self, form: &Form) -> Xml {
        let named = form.reference.as_ref().and_then(|name| self.bundle.named_form(name).xml.clone());
        let mut hints = named.unwrap_or_default();
        if let Some(own) = form.xml.clone() {
            hints.name = own.name.or(hints.name);
            hints.namespace = own.namespace.or(hints.namespace);
            hints.prefix = own.prefix.or(hints.prefix);
            hints.attribute |= own.attribute;
            hints.text |= own.text;
            hints.wrapped |= own.wrapped;
        }
        hints
    }

    fn field(&mut self, name: &str, value: &Value, form: &Form, hints: &Xml) -> Result<(), String> {
        if let Some(reference) = &form.reference {
            return self.field(name, value, &self.bundle.named_form(reference), hints);
        }
        let Value::Array(items) = value else { return self.element(name, value, form, hints) };
        let any = Form::default();
        let item_form = form.items.as_deref().unwrap_or(&any);
        let item_hints = self.hints(item_form);
        let wrapper = hints.wrapped.then(|| qualified(name, hints)).transpose()?;
        if let Some(wrapper) = &wrapper {
            self.out += &format!("<{wrapper}{}>", namespace(hints)?.unwrap_or_default());
        }
        let item_name = hints.name.as_deref().filter(|_| hints.wrapped).unwrap_or(name);
        for item in items.iter().filter(|item| !item.is_null()) {
            self.field(item_name, item, item_form, &item_hints)?;
        }
        self.out.extend(wrapper.map(|wrapper| format!("</{wrapper}>")));
        Ok(())
    }

    fn element(&mut self, name: &str, value: &Value, form: &Form, hints: &Xml) -> Result<(), String> {
        let tag = qualified(name, hints)?;
        let mut declarations = Vec::from_iter(namespace(hints)?);
        let Some(given) = plain_object(value) else {
            self.out += &format!("<{tag}{}>{}</{tag}>", declarations.concat(), escaped(value, false)?);
            return Ok(());
        };
        // Many schemas are sequences, so fields go in the spec's order and not the script's.
        let any = Form::default();
        let declared = form.fields.iter().filter_map(|(name, form)| Some((name, given.get(name)?, form)));
        let others = given.iter().filter(|(name, _)| !form.fields.contains_key(*name));
        let others = others.map(|(name, value)| (name, value, form.extra.as_deref().unwrap_or(&any)));
        let mut attributes = String::new();
        let mut children = Vec::new();
        for (name, value, form) in declared.chain(others).filter(|(_, value, _)| !value.is_null()) {
            let hints = self.hints(form);
            if hints.attribute {
                attributes += &format!(" {}=\"{}\"", qualified(name, &hints)?, escaped(value, true)?);
                let declaration =
                    namespace(&hints)?.filter(|own| hints.prefix.is_some() && !declarations.contains(own));
                declarations.extend(declaration);
            } else {
                children.push((name, value, form, hints));
            }
        }
        self.out += &format!("<{tag}{}{attributes}>", declarations.concat());
        for (name, value, form, hints) in children {
            match hints.text {
                true => self.out += &escaped(value, false)?,
                false => self.field(name, value, form, &hints)?,
            }
        }
        self.out += &format!("</{tag}>");
        Ok(())
    }
}
