//! A field-weighted inverted index of the operations (BM25F).

use std::collections::{BTreeMap, HashMap};

use rust_stemmers::{Algorithm, Stemmer};

use super::chain::Finders;
use super::lexicon::{ACTIONS, Action, RELATED, STOP_WORDS, TEXT_PARAMETERS};
use crate::text::{clip, squash, words};
use crate::{Bundle, Category, Direction, Kind, Location, Operation, Parameter, Schema, Types};

/// How quickly repeats of a term stop adding to its weight.
const SATURATION: f32 = 2.0;
const PROSE_CHARS: usize = 1200;

/// Each field's weight, and how much its length counts against it.
const FIELDS: [(f32, f32); 8] = [
    (2.0, 0.6),  // name
    (2.5, 0.6),  // summary
    (2.0, 0.6),  // path
    (1.0, 0.3),  // tags
    (1.0, 0.7),  // description
    (0.5, 0.7),  // names and enum values of inputs and outputs
    (0.25, 0.7), // descriptions of inputs and outputs
    (0.7, 0.5),  // the description of the thing that is sent or returned
];

pub(super) type Term = u32;

/// What ranking knows of an operation beside its words.
#[derive(Debug)]
pub(super) struct Profile {
    pub action: Action,
    /// The terms of each fixed path segment, in order.
    pub segments: Vec<Vec<Term>>,
    /// The terms of its summary or name, without the plain verbs.
    pub title: Vec<Term>,
    /// The first words of its summary, name and description, which say what it does.
    pub verbs: Vec<Term>,
    /// Whether it finds things from words alone.
    pub takes_text: bool,
}

#[derive(Debug, Default)]
pub(crate) struct Index {
    /// From stem to term, sorted for prefix search.
    pub(super) terms: BTreeMap<String, Term>,
    /// For each term: the operations that have it, with its saturated weight in each.
    pub(super) postings: Vec<Vec<(u32, f32)>>,
    /// For each term: how rare it is.
    pub(super) rarity: Vec<f32>,
    pub(super) profiles: Vec<Profile>,
    pub(super) finders: Finders,
    /// From a stem to the terms related to it.
    pub(super) related: HashMap<String, Vec<Term>>,
}

pub(super) fn stem(word: &str) -> String {
    Stemmer::create(Algorithm::English).stem(word).into_owned()
}

pub(super) fn is_stop_word(word: &str) -> bool {
    STOP_WORDS.split(' ').any(|stop| stop == word)
}

pub(super) fn action_of(word: &str) -> Option<Action> {
    ACTIONS.iter().find(|(_, verbs)| verbs.split(' ').any(|verb| verb == word)).map(|(action, _)| *action)
}

/// The words of `text`. Scripts written without spaces are cut into overlapping pairs.
pub(super) fn tokens(text: &str) -> impl Iterator<Item = &str> {
    let unspaced =
        |c: char| matches!(c, '\u{0E00}'..='\u{0EFF}' | '\u{3040}'..='\u{9FFF}' | '\u{AC00}'..='\u{D7AF}');
    words(text).flat_map(move |word| {
        let paired = !word.is_ascii() && word.chars().any(unspaced) && word.chars().nth(2).is_some();
        let ends = word.char_indices().skip(2).map(|(at, _)| at).chain([word.len()]);
        let pairs =
            paired.then(|| word.char_indices().zip(ends).filter_map(|((from, _), to)| word.get(from..to)));
        (!paired).then_some(word).into_iter().chain(pairs.into_iter().flatten())
    })
}

#[derive(Default)]
struct Vocabulary {
    terms: BTreeMap<String, Term>,
    /// Stemming is the slow part, and a spec repeats its words.
    seen: HashMap<String, Option<Term>>,
}

impl Vocabulary {
    fn read(&mut self, text: &str, out: &mut Vec<Term>) {
        for word in tokens(text) {
            let term = self.seen.get(word).copied().unwrap_or_else(|| {
                let (lower, next) = (word.to_lowercase(), self.terms.len() as Term);
                let term = (!is_stop_word(&lower)).then(|| *self.terms.entry(stem(&lower)).or_insert(next));
                self.seen.insert(word.to_owned(), term);
                term
            });
            out.extend(term);
        }
    }

    fn terms_of(&mut self, text: &str) -> Vec<Term> {
        let mut terms = Vec::new();
        self.read(text, &mut terms);
        terms
    }

    fn fields(&mut self, types: &Types, operation: &Operation) -> [Vec<Term>; FIELDS.len()] {
        let mut fields: [Vec<Term>; FIELDS.len()] = Default::default();
        let [name, summary, path, tags, description, labels, prose, subject] = &mut fields;
        self.read(operation.member(), name);
        // The words that a chosen name leaves out still find the operation.
        for term in operation.other_names.iter().flat_map(|other| self.terms_of(other)) {
            if !name.contains(&term) {
                name.push(term);
            }
        }
        self.read(&operation.summary, summary);
        fixed_segments(operation).for_each(|segment| self.read(segment, path));
        self.read(operation.namespace(), tags);
        operation.tags.iter().skip(1).for_each(|tag| self.read(tag, tags));
        self.read(&clip(&operation.description, PROSE_CHARS), description);
        let mut field = |name: &str, schemas: &[&Schema], with_prose: bool| {
            self.read(name, labels);
            // Someone who knows a field's whole name wants the operations that take it.
            if with_prose && words(name).nth(1).is_some() {
                self.read(&squash(name), labels);
            }
            for schema in schemas.iter().flat_map(|schema| [Some(*schema), schema.items.as_deref()]).flatten()
            {
                schema
                    .values
                    .iter()
                    .take(30)
                    .filter_map(|value| value.as_str())
                    .for_each(|value| self.read(value, labels));
            }
            if let Some(schema) = schemas.iter().find(|schema| with_prose && !schema.description.is_empty()) {
                let (chars, field) = if name.is_empty() { (400, &mut *subject) } else { (160, &mut *prose) };
                self.read(&clip(&schema.description, chars), field);
            }
        };
        for parameter in &operation.parameters {
            field(
                &parameter.name,
                &types.shape([&parameter.schema]).parts,
                parameter.location != Location::Path,
            );
        }
        let bodies = [
            (operation.request_content(), Direction::Request),
            (operation.response_content(), Direction::Response),
        ];
        for (content, direction) in bodies {
            let mut shape = types.shape(content.map(|content| &content.schema));
            let items = operation.paged().and_then(|paging| paging.items.as_deref());
            if let Some(list) = items
                .filter(|_| direction == Direction::Response)
                .and_then(|name| shape.properties().swap_remove(name))
            {
                shape = types.shape(list);
            }
            if shape.items().next().is_some() {
                shape = types.shape(shape.items());
            }
            field("", &shape.parts, true);
            for (name, inner) in types.fields(&shape, direction).iter().take(80) {
                field(name, &inner.parts, direction == Direction::Request);
                if direction == Direction::Request {
                    inner
                        .properties()
                        .iter()
                        .take(30)
                        .for_each(|(name, schemas)| field(name, schemas, false));
                }
            }
        }
        fields
    }

    fn profile(&mut self, types: &Types, operation: &Operation) -> Profile {
        let title = if operation.summary.is_empty() { operation.member() } else { &operation.summary };
        let nouns = words(title).filter(|word| action_of(&word.to_lowercase()).is_none());
        let mut title: Vec<Term> = nouns.flat_map(|word| self.terms_of(word)).collect();
        title.sort_unstable();
        title.dedup();
        let segments = fixed_segments(operation).map(|segment| self.terms_of(segment)).collect();
        let is_text = |parameter: &Parameter| TEXT_PARAMETERS.contains(&squash(&parameter.name).as_str());
        let takes_text = operation.category == Category::Read
            && !operation.path.contains('{')
            && operation.parameters.iter().any(is_text);
        let firsts = [&operation.summary, operation.member(), &operation.description]
            .map(|text| words(text).next().unwrap_or_default());
        let verbs = firsts
            .into_iter()
            .filter(|word| action_of(&word.to_lowercase()).is_none())
            .flat_map(|word| self.terms_of(word))
            .collect();
        Profile { action: action(types, operation), segments, title, verbs, takes_text }
    }
}

pub(super) fn fixed_segments(operation: &Operation) -> impl Iterator<Item = &str> {
    (operation.path.split('/'))
        .filter_map(|segment| segment.rsplit('}').next()?.split(['.', '{']).next())
        .filter(|segment| !segment.is_empty() && !is_version(segment))
}

fn is_version(segment: &str) -> bool {
    segment.strip_prefix('v').is_some_and(|rest| rest.starts_with(|c: char| c.is_ascii_digit()))
        || !segment.contains(char::is_alphabetic)
}

fn action(types: &Types, operation: &Operation) -> Action {
    let on_one = operation
        .path
        .rsplit('/')
        .find(|segment| !segment.is_empty())
        .is_some_and(|last| last.starts_with('{'));
    let said =
        [&operation.summary, operation.member(), &operation.description].into_iter().find_map(|text| {
            words(text).take(2).find_map(|word| {
                let word = word.to_lowercase();
                action_of(word.strip_suffix('s').unwrap_or(&word))
                    .filter(|_| word != "post" && !is_stop_word(&word))
            })
        });
    let gives_many = operation.paged().is_some()
        || types
            .can_be(&types.shape(operation.response_content().map(|content| &content.schema)), Kind::Array);
    match (operation.method.as_str(), said) {
        ("DELETE", _) => Action::Delete,
        ("GET" | "HEAD" | "OPTIONS" | "QUERY", _) if gives_many || said == Some(Action::List) => Action::List,
        ("GET" | "HEAD" | "OPTIONS" | "QUERY", _) => Action::Read,
        (_, Some(action)) => action,
        ("POST", _) if !on_one => Action::Create,
        _ => Action::Update,
    }
}

impl Index {
    pub(crate) fn build(bundle: &Bundle) -> Self {
        let mut vocabulary = Vocabulary::default();
        let documents: Vec<_> =
            bundle.operations.iter().map(|op| vocabulary.fields(&bundle.types, op)).collect();
        let profiles: Vec<_> =
            bundle.operations.iter().map(|op| vocabulary.profile(&bundle.types, op)).collect();
        let terms = vocabulary.terms;
        let average: [f32; FIELDS.len()] = std::array::from_fn(|field| {
            let lengths =
                || documents.iter().map(|document| document[field].len()).filter(|length| *length > 0);
            lengths().sum::<usize>() as f32 / lengths().count().max(1) as f32
        });
        let mut postings: Vec<Vec<(u32, f32)>> = vec![Vec::new(); terms.len()];
        for (at, document) in (0u32..).zip(&documents) {
            for ((field, (weight, slope)), average) in document.iter().zip(FIELDS).zip(average) {
                let share = weight / (1.0 - slope + slope * field.len() as f32 / average.max(1.0));
                for term in field {
                    let list = &mut postings[*term as usize];
                    match list.last_mut() {
                        Some((last, sum)) if *last == at => *sum += share,
                        _ => list.push((at, share)),
                    }
                }
            }
        }
        let count = documents.len() as f32;
        let rarity = (postings.iter())
            .map(|list| {
                // A passing mention makes a term only a little more common.
                let spread: f32 = list.iter().map(|(_, weight)| weight.clamp(0.3, 1.0)).sum::<f32>().max(1.0);
                (1.0 + (count - spread + 0.5) / (spread + 0.5)).ln()
            })
            .collect();
        postings.iter_mut().flatten().for_each(|(_, weight)| *weight /= *weight + SATURATION);
        let mut related: HashMap<String, Vec<Term>> = HashMap::new();
        for group in RELATED {
            let stems: Vec<String> = group.split(' ').map(stem).collect();
            for word in &stems {
                let others = stems.iter().filter(|other| *other != word).filter_map(|other| terms.get(other));
                related.entry(word.clone()).or_default().extend(others);
            }
        }
        let finders = Finders::of(bundle, &profiles, &terms);
        Self { terms, postings, rarity, profiles, finders, related }
    }
}
