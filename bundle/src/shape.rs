//! What a schema amounts to once references and `allOf` are followed, without copying any of it.

use indexmap::IndexMap;
use serde_json::Value;

use crate::{Direction, Kind, Schema, Types};

/// Unions inside intersections multiply, so their expansion is cut off.
const MAX_ALTERNATIVES: usize = 256;

/// Schemas that all apply to one value.
#[derive(Clone, Debug, Default)]
pub struct Shape<'a> {
    /// The schemas, outermost first.
    pub parts: Vec<&'a Schema>,
    /// The named type that was followed first.
    pub name: Option<&'a str>,
}

impl Types {
    /// Follows references and `allOf` from each of `roots`. Unions stay as they are.
    pub fn shape<'a>(&'a self, roots: impl IntoIterator<Item = &'a Schema>) -> Shape<'a> {
        let mut shape = Shape::default();
        roots.into_iter().for_each(|root| self.extend(&mut shape, root));
        shape
    }

    fn extend<'a>(&'a self, shape: &mut Shape<'a>, root: &'a Schema) {
        if let [] | [_] = root.all_of.as_slice() {
            let named =
                root.reference.as_ref().or(root.all_of.first().and_then(|only| only.reference.as_ref()));
            shape.name = shape.name.or(named.map(String::as_str));
        }
        let mut stack = vec![root];
        while let Some(schema) = stack.pop() {
            if shape.parts.iter().any(|part| std::ptr::eq(*part, schema)) {
                continue;
            }
            shape.parts.push(schema);
            stack.extend(schema.all_of.iter().rev());
            stack.extend(schema.reference.as_ref().and_then(|name| self.named.get(name)));
        }
    }

    /// One shape for each way of choosing among the unions in `shape`.
    pub fn alternatives<'a>(&'a self, shape: &Shape<'a>) -> Vec<Shape<'a>> {
        let (mut done, mut pending) = (Vec::new(), vec![(shape.clone(), 0)]);
        while let Some((shape, from)) = pending.pop() {
            let union = shape.parts.iter().enumerate().skip(from).find(|(_, part)| !part.variants.is_empty());
            match union {
                Some((at, union)) if done.len() + pending.len() < MAX_ALTERNATIVES => {
                    for variant in union.variants.iter().rev() {
                        let mut chosen = Shape { parts: shape.parts.clone(), name: None };
                        self.extend(&mut chosen, variant);
                        pending.push((chosen, at + 1));
                    }
                }
                _ => done.push(shape),
            }
        }
        done
    }

    /// The fields that a value of `shape` can have in `direction`, in any of its alternatives.
    pub fn fields<'a>(&'a self, shape: &Shape<'a>, direction: Direction) -> IndexMap<&'a str, Shape<'a>> {
        let mut fields = IndexMap::new();
        for alternative in self.alternatives(shape) {
            for (name, schemas) in alternative.properties() {
                fields.entry(name).or_insert_with(|| self.shape(schemas));
            }
        }
        fields.retain(|_, field| field.travels(direction));
        fields
    }

    /// Whether some alternative of `shape` is declared to be of `kind`.
    pub fn can_be<'a>(&'a self, shape: &Shape<'a>, kind: Kind) -> bool {
        self.alternatives(shape).iter().any(|alternative| alternative.kinds().contains(&kind))
    }
}

impl<'a> Shape<'a> {
    /// The kinds that all parts allow; empty when none says.
    pub fn kinds(&self) -> Vec<Kind> {
        let mut stated = self.parts.iter().map(|part| &part.kinds).filter(|kinds| !kinds.is_empty());
        let mut kinds = stated.next().cloned().unwrap_or_default();
        for others in stated {
            let shared: Vec<Kind> =
                (kinds.iter()).filter_map(|a| others.iter().find_map(|b| narrower(*a, *b))).collect();
            // Published specs do contradict themselves; the outermost word stands.
            if !shared.is_empty() {
                kinds = shared;
            }
        }
        kinds
    }

    /// Each declared field with every schema that applies to it.
    pub fn properties(&self) -> IndexMap<&'a str, Vec<&'a Schema>> {
        let mut properties: IndexMap<_, Vec<_>> = IndexMap::new();
        for (name, schema) in self.parts.iter().flat_map(|part| &part.properties) {
            properties.entry(name.as_str()).or_default().push(schema);
        }
        properties
    }

    /// Whether some part requires the field.
    pub fn requires(&self, name: &str) -> bool {
        self.parts.iter().any(|part| part.required.iter().any(|required| required == name))
    }

    /// The schemas of an array's elements.
    pub fn items(&self) -> impl Iterator<Item = &'a Schema> + '_ {
        self.parts.iter().filter_map(|part| part.items.as_deref())
    }

    /// The schemas of an object's undeclared fields.
    pub fn additional(&self) -> impl Iterator<Item = &'a Schema> + '_ {
        self.parts.iter().filter_map(|part| part.additional.as_deref())
    }

    /// The values that every part allows, if any part lists them.
    pub fn values(&self) -> Option<Vec<&'a Value>> {
        let mut lists = self.parts.iter().map(|part| &part.values).filter(|values| !values.is_empty());
        let mut values: Vec<&Value> = lists.next()?.iter().collect();
        lists.for_each(|list| values.retain(|value| list.contains(value)));
        Some(values)
    }

    /// The first thing that `pick` finds in a part.
    pub fn find<T>(&self, pick: impl Fn(&'a Schema) -> Option<T>) -> Option<T> {
        self.parts.iter().find_map(|part| pick(part))
    }

    /// Whether `test` holds for some part.
    pub fn any(&self, test: impl Fn(&Schema) -> bool) -> bool {
        self.parts.iter().any(|part| test(part))
    }

    /// The first `format`.
    pub fn format(&self) -> Option<&'a str> {
        self.find(|part| part.format.as_deref())
    }

    /// The tightest value of a numeric bound such as `minimum` or `maxLength`.
    pub fn bound(&self, keyword: &str) -> Option<f64> {
        let values = self.parts.iter().filter_map(|part| part.bounds.get(keyword)?.as_f64());
        let is_upper = keyword.starts_with("max") || keyword.ends_with("Maximum");
        values.reduce(if is_upper { f64::min } else { f64::max })
    }

    /// Whether a field of this shape is present in `direction`.
    pub fn travels(&self, direction: Direction) -> bool {
        match direction {
            Direction::Request => !self.any(|part| part.read_only),
            Direction::Response => !self.any(|part| part.write_only),
        }
    }
}

fn narrower(a: Kind, b: Kind) -> Option<Kind> {
    if a.includes(b) { Some(b) } else { b.includes(a).then_some(a) }
}
