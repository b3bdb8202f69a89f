//! Which fields of an object are kept when not all fit, and what is said about each.

use super::{Field, Writer, comment};
use crate::text::{one_line, quote, squash, words};
use crate::{Direction, Schema};

/// Fields by which a person or a later call knows a thing, the most telling first.
const IDENTIFYING: [&str; 18] = [
    "id",
    "name",
    "title",
    "key",
    "slug",
    "number",
    "login",
    "uuid",
    "uid",
    "sid",
    "username",
    "displayname",
    "fullname",
    "subject",
    "email",
    "label",
    "code",
    "identifier",
];
/// What a required input's description gets, at least and at most, out of the room for explaining.
const LEAST_EXPLANATION: usize = 60;
const MOST_EXPLANATION: usize = 200;

/// A field or a parameter, before it is written.
pub(super) struct Entry<'a> {
    pub name: &'a str,
    pub schema: &'a Schema,
    pub required: bool,
    /// It is required, if only by a body that may be left out as a whole.
    pub essential: bool,
}

impl<'a> Entry<'a> {
    pub(super) fn new(name: &'a str, required: bool, schema: &'a Schema) -> Self {
        Self { name, schema, required, essential: required }
    }
}

impl<'a> Writer<'a> {
    /// Writes as many fields as the detail allows, and counts the rest.
    pub(super) fn fields(
        &mut self,
        mut entries: Vec<Entry<'a>>,
        direction: Direction,
        level: usize,
    ) -> (Vec<Field<'a>>, usize) {
        let total = entries.len();
        let is_input = direction == Direction::Request || self.declares_input;
        if total > self.detail.fields {
            self.cut = true;
            entries.sort_by_cached_key(|Entry { name, schema, essential, .. }| {
                (!(is_input && *essential), identifying_rank(name), !essential, schema.deprecated)
            });
            entries.truncate(self.detail.fields);
        }
        let required_count = entries.iter().filter(|entry| entry.essential).count();
        let share = (self.explaining_room / required_count.max(1)).clamp(LEAST_EXPLANATION, MOST_EXPLANATION);
        let mut written = Vec::new();
        for Entry { name, schema, required, essential } in entries {
            let text = self.expression(schema, direction, level + 1).text;
            let mut doc = self.doc(name, schema, direction);
            if is_input && essential && level == self.top_level && share > self.detail.doc_chars {
                doc = self.explain(name, schema, share, doc);
            }
            written.push(Field { name, required, text, doc });
        }
        let left_out = total - written.len();
        (written, left_out)
    }

    /// A longer comment for a required input than the detail gives, while the room for that lasts.
    fn explain(&mut self, name: &str, schema: &Schema, chars: usize, usual: String) -> String {
        let longer = notes(name, schema, chars);
        let cost = comment(&longer).len().saturating_sub(comment(&usual).len());
        if cost == 0 || self.explained + cost > self.explaining_room {
            return usual;
        }
        self.explained += cost;
        longer
    }

    /// The comment for the field or type `name`.
    pub(super) fn doc(&mut self, name: &str, schema: &'a Schema, direction: Direction) -> String {
        let notes = notes(name, schema, self.detail.doc_chars);
        match self.subtypes(name, schema, direction) {
            Some(subtypes) => format!("{notes} {subtypes}").trim_start().to_owned(),
            None => notes,
        }
    }

    /// A base type cannot be the union of its subtypes, since they extend it, so a comment lists them.
    fn subtypes(&mut self, own_name: &str, schema: &'a Schema, direction: Direction) -> Option<String> {
        let property =
            std::iter::once(schema).chain(&schema.all_of).find_map(|part| part.discriminator.as_ref())?;
        let all: Vec<_> = schema.subtypes().filter(|(_, name)| *name != own_name).collect();
        let mut shown = Vec::new();
        for (tag, name) in all.iter().take(self.detail.choices) {
            shown.push(format!("{} for {}", self.mention(name, direction), quote(&one_line(tag, 80))));
        }
        if all.len() > shown.len() {
            self.cut = true;
            shown.push(format!("…{} more", all.len() - shown.len()));
        }
        (!shown.is_empty())
            .then(|| format!("Subtypes by {}: {}.", one_line(&property.property, 80), shown.join(", ")))
    }
}

fn identifying_rank(name: &str) -> usize {
    let name = squash(name);
    IDENTIFYING.iter().position(|known| *known == name).unwrap_or(IDENTIFYING.len())
}

fn notes(name: &str, schema: &Schema, chars: usize) -> String {
    let mut notes = Vec::new();
    if chars > 0 {
        if !only_repeats(&schema.description, name) {
            notes.push(one_line(&schema.description, chars));
        }
        let telling = |format: &&str| !matches!(*format, "int32" | "int64" | "float" | "double" | "binary");
        if let Some(format) = schema.format.as_deref().filter(telling) {
            notes.push(format!("({})", one_line(format, 30)));
        }
        if let Some(value) = &schema.default {
            notes.push(format!("@default {}", one_line(&value.to_string(), 40)));
        }
    }
    if schema.deprecated {
        notes.push("@deprecated".to_owned());
    }
    notes.retain(|note| !note.is_empty());
    notes.join(" ")
}

/// Whether `description` says no more than `name` does, like "The owner id." for `owner_id`.
fn only_repeats(description: &str, name: &str) -> bool {
    if description.len() > name.len() * 2 + 30 {
        return false;
    }
    let description = description.strip_prefix("Gets or sets ").unwrap_or(description);
    let is_article =
        |word: &&str| ["a", "an", "the"].iter().any(|article| word.eq_ignore_ascii_case(article));
    let name = squash(name);
    let bare: String = words(description).filter(|word| !is_article(word)).collect();
    !name.is_empty() && (squash(description) == name || squash(&bare) == name)
}

#[cfg(test)]
mod tests {
    use super::only_repeats;

    #[test]
    fn only_a_description_with_nothing_new_is_a_repeat() {
        for description in ["Owner Id", "The owner ID.", "Gets or sets the owner id."] {
            assert!(only_repeats(description, "owner_id"), "{description}");
        }
        for description in ["Owner id, or `me`", "The previous owner id", "Id"] {
            assert!(!only_repeats(description, "owner_id"), "{description}");
        }
    }
}
