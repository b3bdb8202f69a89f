//! What a token reaches, by the addresses in its `aud`.

use url::form_urlencoded;

/// The default is the whole server.
#[derive(Debug, Default, PartialEq)]
pub(super) struct Reach<'a> {
    pub sources: Option<Vec<&'a str>>,
    /// A slug and an environment, for each source that is reached only in some.
    pub environments: Vec<(String, String)>,
}

fn environment(query: &str) -> Option<String> {
    let mut fields = form_urlencoded::parse(query.as_bytes());
    fields
        .find(|(name, value)| name == "environment" && !value.is_empty())
        .map(|(_, value)| value.into_owned())
}

/// Nothing if no audience is `resource`, one of its MCP endpoints, or in `accepted`.
pub(super) fn reach<'a>(audiences: &[&'a str], resource: &str, accepted: &[String]) -> Option<Reach<'a>> {
    let mut endpoints = Vec::new();
    for &audience in audiences {
        if accepted.iter().any(|own| own == audience) {
            return Some(Reach::default());
        }
        let Some(address) = audience.strip_prefix(resource) else { continue };
        let (path, query) = address.split_once('?').unwrap_or((address, ""));
        let path = path.trim_end_matches('/');
        let environment = environment(query);
        if let Some(slug) = path.strip_prefix("/product-mcp/") {
            endpoints.push((slug, environment));
        } else if matches!(path, "" | "/mcp") && environment.is_none() {
            return Some(Reach::default());
        }
    }
    if endpoints.is_empty() {
        return None;
    }
    let mut environments = Vec::new();
    for (slug, environment) in &endpoints {
        if let Some(environment) = environment
            && !endpoints.contains(&(*slug, None))
        {
            environments.push((slug.to_string(), environment.clone()));
        }
    }
    Some(Reach { sources: Some(endpoints.iter().map(|(slug, _)| *slug).collect()), environments })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_widest_audience_decides() {
        let of = |audiences: &[&'static str]| reach(audiences, "https://s", &["own".into()]);
        let staging = "https://s/product-mcp/a/?x=1&environment=st%61ging";
        assert_eq!(of(&[staging]).unwrap().environments, [("a".to_owned(), "staging".to_owned())]);
        assert!(of(&[staging, "https://s/product-mcp/a"]).unwrap().environments.is_empty());
        assert_eq!(of(&[staging, "https://s/product-mcp/b"]).unwrap().environments.len(), 1);
        for whole in ["own", "https://s/", "https://s/mcp"] {
            assert_eq!(of(&[staging, whole]), Some(Reach::default()));
        }
        for other in ["https://s.example", "other own", "https://s/mcp?environment=staging"] {
            assert_eq!(of(&[other]), None);
        }
    }
}
