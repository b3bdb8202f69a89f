//! Fills an operation's path template. No value can change which route it is.

use stator_bundle::arguments::Bound;
use stator_bundle::plan::{CallPlan, PathRule};
use stator_bundle::text::clip;
use stator_bundle::{Operation, Parameter, routes};
use stator_proto::Failure;
use url::Url;

use super::style::{self, Escape, Unwritable};
use crate::connector::invalid;

/// One path parameter, ready for its place.
pub(super) struct Filling {
    name: String,
    text: String,
    /// Its last segment is empty, and may be.
    is_folder: bool,
}

/// Doubles each quote that is not doubled already, as an OData string wants.
fn with_doubled_quotes(text: &str) -> String {
    text.split("''").map(|piece| piece.replace('\'', "''")).collect::<Vec<_>>().join("''")
}

impl Filling {
    pub(super) fn new(
        parameter: &Parameter,
        rule: &PathRule,
        value: &serde_json::Value,
    ) -> Result<Self, Unwritable> {
        let given = value.as_str().unwrap_or_default();
        let escape = if rule.keeps_slashes(given) { Escape::Segments } else { Escape::Component };
        let quoted = (rule.is_quoted && value.is_string()).then(|| with_doubled_quotes(given).into());
        let text =
            style::text(&parameter.name, quoted.as_ref().unwrap_or(value), &parameter.encoding, escape)?;
        let is_folder =
            if text.is_empty() { rule.may_be_empty } else { rule.may_be_folder && text.ends_with('/') };
        Ok(Self { name: parameter.name.clone(), text, is_folder })
    }
}

/// Azure's ids begin with the slash that the template has too.
pub(super) fn drop_leading_slashes(operation: &Operation, plan: &CallPlan, bound: &mut Bound<'_>) {
    for (parameter, value) in &mut bound.parameters {
        let Some(text) = value.as_str().filter(|text| text.starts_with('/')) else { continue };
        if plan
            .parameter(operation, parameter)
            .is_some_and(|own| own.path.is_rooted && own.path.keeps_slashes(text))
        {
            *value = text.strip_prefix('/').into();
        }
    }
}

fn fill(template: &str, fillings: &[Filling]) -> String {
    let mut pieces = template.split('{');
    let mut filled = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let (name, rest) = piece.split_once('}').unwrap_or(("", piece));
        let filling = fillings.iter().find(|filling| filling.name == routes::parameter_of(name));
        filled.extend([filling.map_or("", |filling| &filling.text), rest]);
    }
    filled
}

/// `server` with the filled template and the `query`, whose parts are escaped already.
pub(super) fn url(
    mut server: Url,
    template: &str,
    fillings: &[Filling],
    query: &[String],
) -> Result<Url, Failure> {
    // Specs tell operations on one path apart with a fragment, or with a fixed query.
    let template = template.split('#').next().unwrap_or_default();
    let (path, fixed_query) = template.split_once('?').unwrap_or((template, ""));
    let is_dots = |part: &str| matches!(part.to_ascii_lowercase().replace("%2e", ".").as_str(), "." | "..");
    let mut filled = server.path().trim_end_matches('/').to_owned();
    let mut segments = routes::template_segments(path).skip(1).peekable();
    while let Some(segment) = segments.next() {
        let text = fill(segment, fillings);
        let mut parts: Vec<&str> = text.split(['/', '\\']).collect();
        if segments.peek().is_none() && fillings.iter().any(|filling| filling.is_folder) {
            parts.pop();
        }
        if parts.iter().any(|part| is_dots(part) || (part.is_empty() && !segment.is_empty())) {
            return Err(invalid(format!(
                "`{segment}` would become `{}`, which changes the route.",
                clip(&text, 80)
            )));
        }
        filled.extend(["/", &text]);
    }
    server.set_path(&filled);
    let fixed = [server.query().unwrap_or_default().to_owned(), fill(fixed_query, fillings)];
    let parts: Vec<&str> =
        fixed.iter().chain(query).map(String::as_str).filter(|part| !part.is_empty()).collect();
    server.set_query(Some(parts.join("&").as_str()).filter(|query| !query.is_empty()));
    Ok(server)
}

#[cfg(test)]
mod tests {
    use super::with_doubled_quotes;

    #[test]
    fn a_quote_is_doubled_once() {
        assert_eq!(with_doubled_quotes("O'Hara"), "O''Hara");
        assert_eq!(with_doubled_quotes("O''Hara's"), "O''Hara''s");
        assert_eq!(with_doubled_quotes("''' or 1"), "'''' or 1");
    }
}
