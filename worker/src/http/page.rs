//! The envelope of one page of JSON. The items are counted but not parsed.

use indexmap::IndexMap;
use serde_json::value::RawValue;
use serde_json::{Value, json};
use stator_bundle::arguments::BIGINT_TAG;
use stator_bundle::paging::{ENVELOPE_NAMES, ITEM_FIELDS, NEXT_URL_FIELDS, NOT_ITEM_FIELDS};
use stator_bundle::text::squash;

const ENVELOPE_LEVELS: usize = 4;
/// A larger object is a record, not an envelope.
const ENVELOPE_FIELDS: usize = 20;

struct Field<'a> {
    path: Vec<String>,
    /// The last name of the path, squashed.
    leaf: String,
    raw: &'a RawValue,
}

pub(super) struct Page<'a> {
    /// Shallowest first.
    fields: Vec<Field<'a>>,
    /// Where the items are.
    pub path: Vec<String>,
    pub items: Vec<&'a RawValue>,
}

fn members(raw: &RawValue) -> IndexMap<String, &RawValue> {
    serde_json::from_str(raw.get()).unwrap_or_default()
}

/// A string or a number as an argument, with a long integer's digits kept.
fn argument(raw: &RawValue) -> Option<Value> {
    let text = raw.get();
    if text.len() > 15 && text.bytes().all(|byte| byte.is_ascii_digit() || byte == b'-') {
        return Some(json!({ BIGINT_TAG: text }));
    }
    text.starts_with(|c: char| c == '"' || c == '-' || c.is_ascii_digit())
        .then(|| serde_json::from_str(text).ok())?
}

impl<'a> Page<'a> {
    /// `stated` is where the spec or the manifest says that the items are.
    pub(super) fn parse(json: &'a [u8], stated: Option<&str>, route: &str) -> Option<Self> {
        let root: &RawValue = serde_json::from_slice(json).ok()?;
        let mut fields = vec![Field { path: Vec::new(), leaf: String::new(), raw: root }];
        let mut next = 0;
        while let Some(Field { path, raw, .. }) = fields.get(next) {
            let inner = if path.len() < ENVELOPE_LEVELS && raw.get().starts_with('{') {
                members(raw)
            } else {
                IndexMap::new()
            };
            let path = path.clone();
            if path.is_empty() || inner.len() <= ENVELOPE_FIELDS {
                fields.extend(inner.into_iter().take(200).map(|(name, raw)| Field {
                    leaf: squash(&name),
                    path: [path.clone(), vec![name]].concat(),
                    raw,
                }));
            }
            next += 1;
        }
        let resource = route
            .rsplit('/')
            .find(|segment| !segment.is_empty())
            .map(|last| squash(last.trim_end_matches(".json")));
        let lists = |depth| {
            fields.iter().filter(move |f| {
                f.path.len() == depth
                    && f.raw.get().starts_with('[')
                    && !NOT_ITEM_FIELDS.contains(&f.leaf.as_str())
            })
        };
        let guess = |depth| {
            let mut names = ITEM_FIELDS.iter().copied().chain(resource.as_deref());
            names
                .find_map(|name| lists(depth).find(|field| field.leaf == name))
                .or_else(|| lists(depth).next().filter(|_| lists(depth).count() == 1))
        };
        let named = fields
            .iter()
            .find(|field| Some(field.path.join(".").as_str()) == stated && field.raw.get().starts_with('['));
        let (path, items) = match named.or_else(|| (0..=2).find_map(guess)) {
            Some(list) => (list.path.clone(), serde_json::from_str(list.raw.get()).ok()?),
            // Many APIs leave an empty list out.
            None => (
                stated
                    .filter(|path| !path.is_empty() && root.get().starts_with('{'))?
                    .split('.')
                    .map(str::to_owned)
                    .collect(),
                Vec::new(),
            ),
        };
        Some(Self { fields, path, items })
    }

    fn named<'s>(&'s self, names: &'s [&str]) -> impl Iterator<Item = &'a RawValue> + 's {
        names
            .iter()
            .flat_map(|name| self.fields.iter().filter(move |field| field.leaf == *name))
            .map(|field| field.raw)
    }

    /// The string or number at a dotted path.
    pub(super) fn at(&self, path: &str) -> Option<Value> {
        argument(self.fields.iter().find(|field| field.path.join(".") == path)?.raw)
    }

    /// The string or number in the first field with one of these names. A null there is the answer too.
    pub(super) fn scalar(&self, names: &[&str]) -> Option<Value> {
        self.named(names).find(|raw| !raw.get().starts_with(['{', '[', 't', 'f'])).and_then(argument)
    }

    /// A number about the pages. Elsewhere, as in `summary.total`, it is about the data.
    pub(super) fn number(&self, names: &[&str]) -> Option<u64> {
        let is_envelope = |name: &String| ENVELOPE_NAMES.iter().any(|part| squash(name).contains(part));
        let about_pages = |field: &&Field<'_>| {
            field
                .path
                .split_last()
                .is_some_and(|(_, parents)| self.path.starts_with(parents) || parents.iter().any(is_envelope))
        };
        let fields =
            names.iter().flat_map(|name| self.fields.iter().filter(move |field| field.leaf == *name));
        fields.filter(about_pages).find_map(|field| field.raw.get().trim_matches('"').parse().ok())
    }

    pub(super) fn flag(&self, names: &[&str]) -> Option<bool> {
        self.named(names).find_map(|raw| raw.get().parse().ok())
    }

    pub(super) fn is_null(&self, names: &[&str]) -> bool {
        self.named(names).any(|raw| raw.get() == "null")
    }

    /// Values that may be the next page's URL: `next_url`, `links.next` or `_links.next.href`.
    pub(super) fn next_links(&self) -> impl Iterator<Item = Value> {
        let inside_next = |field: &&Field<'_>| matches!(field.path.as_slice(), [.., parent, _] if squash(parent).starts_with("next"));
        let nested = self
            .fields
            .iter()
            .filter(inside_next)
            .filter(|field| ["href", "url", "uri", "link"].contains(&field.leaf.as_str()));
        self.named(NEXT_URL_FIELDS).chain(nested.map(|field| field.raw)).filter_map(argument)
    }

    pub(super) fn of_last_item(&self, path: &str) -> Option<Value> {
        argument(
            path.split('.')
                .try_fold(*self.items.last()?, |parent, name| members(parent).swap_remove(name))?,
        )
    }
}
