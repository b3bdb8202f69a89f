//! The ways from one page to the next, as the manifest states them or the spec suggests them.

use super::fields::{Field, find};
use super::names::{
    self, BEFORE_ID_PARAMS, CURSOR_FIELDS, CURSOR_HEADERS, CURSOR_PARAMS, LAST_ID_PARAMS, NEXT_URL_FIELDS,
    NEXT_URL_HEADERS, OFFSET_PARAMS, PAGE_PARAMS, POSITION_PARAMS, PRESENTATION_PARAMS, VAGUE_FIELDS,
};
use super::pages::{PagePlan, Source, Way};
use crate::paging::{Paging, PagingKind};
use crate::text::squash;
use crate::{Kind, Operation};

/// Each can cost a call at the end of a walk.
const MAX_GUESSES: usize = 8;
/// Parameters that an answer often repeats, and that never page.
const ECHOED: &[&str] =
    &["q", "query", "search", "filter", "id", "name", "status", "state", "type", "version"];

/// What the spec says of one operation.
pub(super) struct Spec<'s, 'a> {
    pub operation: &'a Operation,
    pub inputs: &'s [Field<'a>],
    pub outputs: &'s [Field<'a>],
}

fn mentions(prose: &str, phrases: &[&str]) -> bool {
    phrases.iter().any(|phrase| prose.contains(phrase))
}

/// The number of the first page or item, where the spec gives it.
fn first_number(field: &Field<'_>) -> Option<u64> {
    let minimum = field.shape.bound("minimum").filter(|least| *least >= 0.0).map(|least| least as u64);
    if let Some(first) = field.default_number().or(minimum) {
        return Some(first).filter(|first| *first <= 1);
    }
    let prose = field.prose().replace(['`', '*', '(', ')'], "") + " ";
    let says = |digit: &str, word: &str| {
        let leads =
            ["starts at", "starting at", "starts from", "starting from", "starting with", "first page is"];
        leads
            .iter()
            .any(|lead| [" ", ".", ","].iter().any(|end| prose.contains(&format!("{lead} {digit}{end}"))))
            || [digit, word].iter().any(|number| {
                prose.contains(&format!("{number}-based")) || prose.contains(&format!("{number}-indexed"))
            })
    };
    match (says("0", "zero"), says("1", "one")) {
        (true, false) => Some(0),
        (false, true) => Some(1),
        _ => None,
    }
}

/// The fields that would give a value for `slot`, by their squashed names.
fn token_names(slot: &str) -> Vec<String> {
    let own = squash(slot.rsplit('.').next().unwrap_or(slot));
    let mut names = vec![format!("next{own}")];
    names.extend(CURSOR_FIELDS.iter().map(|name| (*name).to_owned()));
    // A start cursor that comes back is this page's own.
    if own != "startcursor" {
        names.push(own);
    }
    names.extend(["cursor", "after"].map(String::from));
    names
}

impl<'s, 'a> Spec<'s, 'a> {
    fn header(&self, names: &[&str]) -> Option<String> {
        let declared = self.operation.successes().flat_map(|response| &response.headers);
        declared.map(|header| header.name.to_lowercase()).find(|name| names.contains(&name.as_str()))
    }

    fn input(&self, path: &str) -> Option<&'s Field<'a>> {
        self.inputs.iter().find(|field| field.path() == path)
    }

    /// An output of one of these names that can hold a link or a token.
    fn token_output(&self, names: &[&str], takes_structures: bool) -> Option<&'s Field<'a>> {
        find(self.outputs, names, |field| {
            let parents = &field.names[..field.names.len() - 1];
            let is_placed =
                parents.len() <= 1 || parents.iter().any(|name| names::is_envelope(&squash(name)));
            let is_structure = field.is(Kind::Object) || field.is(Kind::Array);
            (is_placed || !VAGUE_FIELDS.contains(&field.leaf.as_str()))
                && !field.is(Kind::Boolean)
                && (takes_structures || !is_structure)
        })
    }

    fn page_input(&self) -> Option<&'s Field<'a>> {
        let by_prose = |field: &&Field<'_>| field.is_number() && field.prose().contains("page number");
        find(self.inputs, PAGE_PARAMS, Field::is_free).or_else(|| {
            self.inputs.iter().filter(by_prose).find(|field| !names::is_paging_parameter(&field.leaf))
        })
    }

    fn offset_input(&self) -> Option<&'s Field<'a>> {
        let counts = |field: &Field<'_>| match field.leaf.as_str() {
            // These are as often the ends of a range of time.
            "start" | "from" => {
                let is_range = find(self.inputs, &["end", "to", "until"], |_| true).is_some();
                field.is_number() && !is_range && !mentions(&field.prose(), &["time", "date", "epoch"])
            }
            _ => true,
        };
        let by_prose = |field: &&Field<'_>| {
            field.is_number()
                && mentions(&field.prose(), &["to skip", "offset of the first", "index of the first"])
                && !names::is_paging_parameter(&field.leaf)
        };
        find(self.inputs, OFFSET_PARAMS, |field| field.is_free() && counts(field))
            .or_else(|| self.inputs.iter().find(by_prose))
    }

    /// The input that takes a token for certain.
    fn token_input(&self) -> Option<&'s Field<'a>> {
        let has_output = |name: &str| self.token_output(&[name], false).is_some();
        let is_text = |field: &Field<'_>| field.kinds == [Kind::String];
        let is_answered = |field: &&Field<'_>| {
            let is_count =
                [PAGE_PARAMS, OFFSET_PARAMS].iter().any(|names| names.contains(&field.leaf.as_str()));
            field.is_free() && !is_count && has_output(&format!("next{}", field.leaf))
        };
        let is_described = |field: &&Field<'_>| {
            let phrases = ["next page", "next set of", "pagination token", "continuation", "cursor"];
            is_text(field)
                && field.is_free()
                && mentions(&field.prose(), &phrases)
                && !mentions(&field.leaf, names::ELSEWHERE_PARTS)
                && !PRESENTATION_PARAMS.contains(&field.leaf.as_str())
                && !ECHOED.contains(&field.leaf.as_str())
                && (!names::is_paging_parameter(&field.leaf) || has_output(&field.leaf))
        };
        // An offset that is text, and comes back in the answer, is a token.
        let text_offset = || {
            let is_echoed = find(self.outputs, &["offset"], is_text).is_some() && self.page_input().is_none();
            find(self.inputs, &["offset"], is_text).filter(|_| is_echoed)
        };
        find(self.inputs, CURSOR_PARAMS, |field| !field.is(Kind::Boolean))
            .or_else(|| self.inputs.iter().find(is_answered))
            .or_else(|| find(self.inputs, LAST_ID_PARAMS, Field::is_free))
            .or_else(text_offset)
            .or_else(|| self.inputs.iter().find(is_described))
    }

    /// The way by the token for `slot`, and whether the spec says where that is.
    fn token_way(&self, slot: String) -> (Way, bool) {
        let input = self.input(&slot);
        let takes_structures = input.map_or(self.operation.body.is_some(), |field| {
            field.is(Kind::Object) || field.is(Kind::Array) || (field.is_in_body && field.kinds.is_empty())
        });
        let names = token_names(&slot);
        let field =
            self.token_output(&names.iter().map(String::as_str).collect::<Vec<_>>(), takes_structures);
        let header = self.header(CURSOR_HEADERS);
        let is_declared = field.is_some() || header.is_some();
        let mut sources: Vec<Source> = field.map(|field| Source::Field(field.path())).into_iter().collect();
        sources.push(Source::Named(names));
        sources.extend(CURSOR_HEADERS.iter().map(|name| Source::Header((*name).to_owned())));
        (Way::Token { sources, slot, takes_structures, is_guess: false }, is_declared)
    }

    fn link_way(&self, slot: Option<String>) -> Option<Way> {
        if self.header(&["link"]).is_some() {
            return Some(Way::Link { source: Some(Source::Header("link".into())), slot: None });
        }
        if let Some(header) = self.header(NEXT_URL_HEADERS) {
            return Some(Way::Link { source: Some(Source::Header(header)), slot });
        }
        let is_inside_next = |field: &&Field<'_>| {
            matches!(field.names.as_slice(), [.., parent, _] if squash(parent).starts_with("next"))
                && ["href", "url", "uri", "link"].contains(&field.leaf.as_str())
        };
        let named = self.token_output(NEXT_URL_FIELDS, false).filter(|field| !field.is_number());
        let field = named.or_else(|| self.outputs.iter().find(is_inside_next))?;
        Some(Way::Link { source: Some(Source::Field(field.path())), slot })
    }

    fn last_item_way(&self) -> Option<Way> {
        let is_id = |field: &Field<'_>| {
            let is_vague = matches!(field.leaf.as_str(), "after" | "before");
            let prose = field.prose();
            let is_time =
                mentions(&prose, &["timestamp", "date", "epoch", " time"]) && !prose.contains(" id");
            field.is_free() && !(is_vague && is_time)
        };
        let after = find(self.inputs, LAST_ID_PARAMS, is_id).map(Field::path);
        let before = find(self.inputs, BEFORE_ID_PARAMS, is_id).map(Field::path);
        // Alone, a bare `before` is nearly always a time.
        let before = before.filter(|slot| after.is_some() || squash(slot) != "before");
        (after.is_some() || before.is_some()).then_some(Way::LastItem { field: None, after, before })
    }

    /// Inputs that may take a value of the answer: a field of their own name, or an unclaimed token.
    fn guesses(&self, plan: &PagePlan, has_token: bool) -> Vec<Way> {
        let guess = |field: &Field<'_>, source| Way::Token {
            sources: vec![source],
            slot: field.path(),
            takes_structures: false,
            is_guess: true,
        };
        let is_unused = |field: &&Field<'_>| field.is_free() && plan.slots().all(|slot| slot != field.path());
        let mut ways = Vec::new();
        if has_token {
            return ways;
        }
        for name in POSITION_PARAMS {
            if let Some(field) = self.inputs.iter().filter(is_unused).find(|field| field.is_named(name)) {
                let mut names = vec![format!("next{name}")];
                names.extend(CURSOR_FIELDS.iter().map(|name| (*name).to_owned()));
                ways.push(guess(field, Source::Named(names)));
            }
        }
        for field in self.inputs.iter().filter(is_unused) {
            let name = field.leaf.as_str();
            let others = [PRESENTATION_PARAMS, ECHOED, POSITION_PARAMS];
            let is_other =
                names::is_paging_parameter(name) || others.iter().any(|names| names.contains(&name));
            // An answer that the spec does not describe may have any field.
            if !is_other && (self.outputs.is_empty() || self.token_output(&[name], false).is_some()) {
                let own = field.is(Kind::String).then(|| name.to_owned());
                ways.push(guess(
                    field,
                    Source::Named([format!("next{name}")].into_iter().chain(own).collect()),
                ));
            }
        }
        ways.truncate(MAX_GUESSES);
        ways
    }
}

/// Follows the manifest. Only what it leaves out is taken from the spec, or looked for in the answer.
pub(super) fn stated(plan: &mut PagePlan, spec: &Spec<'_, '_>, paging: &Paging) {
    plan.is_stated = true;
    plan.is_known = paging.kind != PagingKind::None;
    if let Some(path) = &paging.items {
        let names = path.split('.').filter(|name| !name.is_empty());
        plan.items.paths = vec![names.map(|name| (name != "*").then(|| name.to_owned())).collect()];
        plan.items.is_stated = true;
    }
    let source = paging.next.clone().map(Source::Field).or(paging.header.clone().map(Source::Header));
    let slot = paging.param.clone().unwrap_or_default();
    let start = paging.start.or_else(|| first_number(spec.input(&slot)?));
    plan.next.push(match paging.kind {
        PagingKind::None => return,
        PagingKind::Link | PagingKind::NextUrl => Way::Link { source, slot: paging.param.clone() },
        PagingKind::Cursor => {
            let (mut way, _) = spec.token_way(slot);
            if let (Way::Token { sources, .. }, Some(source)) = (&mut way, source) {
                *sources = vec![source];
            }
            way
        }
        PagingKind::LastId => Way::LastItem { field: paging.next.clone(), after: Some(slot), before: None },
        PagingKind::Offset => Way::Offset { slot, start },
        PagingKind::Page => Way::Page { slot, start },
    });
}

/// Lists every way that the spec suggests. The answers then show which of them the API uses.
pub(super) fn detected(plan: &mut PagePlan, spec: &Spec<'_, '_>) {
    if matches!(spec.operation.method.as_str(), "HEAD" | "OPTIONS" | "PUT" | "PATCH" | "DELETE") {
        return;
    }
    let page = spec.page_input();
    let offset = spec.offset_input();
    let token_input = spec.token_input();
    let token = token_input.map(|field| spec.token_way(field.path()));
    let link = spec.link_way(token_input.or(page).or(offset).map(Field::path));
    let has_declared_token = token.as_ref().is_some_and(|(_, is_declared)| *is_declared);
    plan.stop.is_declared = link.is_some() || has_declared_token;

    let token = token.map(|(way, _)| way);
    let any_link = Some(Way::Link { source: None, slot: None });
    // A token goes back to the base URL, while a link may name a server behind a proxy.
    let mut ways = match &link {
        Some(Way::Link { source: Some(Source::Header(_)), .. }) => vec![link, token, any_link],
        _ if has_declared_token => vec![token, link, any_link],
        _ => vec![link, any_link, token],
    };
    let last_item = spec.last_item_way().filter(|_| !has_declared_token);
    let mut counted = vec![
        page.map(|field| Way::Page { slot: field.path(), start: first_number(field) }),
        offset.map(|field| Way::Offset { slot: field.path(), start: first_number(field) }),
    ];
    // Beside a count, a bare `after` is more likely a filter.
    let is_vague = |way: &Way| way.slots().all(|slot| matches!(slot, "after" | "before"));
    counted.insert(if last_item.as_ref().is_some_and(is_vague) { 2 } else { 0 }, last_item);
    ways.append(&mut counted);
    plan.next = ways.into_iter().flatten().collect();

    let has_way = plan.next.len() > 1;
    let guesses = spec.guesses(plan, token_input.is_some());
    let has_declared_guess = !guesses.is_empty() && spec.token_output(CURSOR_FIELDS, false).is_some();
    plan.next.extend(guesses);
    // An answer that the spec does not describe may hold any list.
    let may_list = spec.outputs.is_empty()
        && !plan.items.is_absent
        && (plan.stop.is_declared || plan.stop.size.is_some() || token_input.is_some());
    plan.is_known = (has_way || has_declared_guess) && (!plan.items.paths.is_empty() || may_list);
}

/// A Relay connection, whose items are its nodes.
pub(super) fn relay(plan: &mut PagePlan, spec: &Spec<'_, '_>, backwards: bool) {
    let [slot, size, cursor, more] = match backwards {
        true => ["before", "last", "pageInfo.startCursor", "pageInfo.hasPreviousPage"],
        false => ["after", "first", "pageInfo.endCursor", "pageInfo.hasNextPage"],
    };
    let gives = |path: &str| spec.outputs.iter().any(|field| field.path() == path);
    if spec.input(slot).is_none() || !gives(cursor) || !gives(more) {
        return;
    }
    let name = |name: &str| Some(name.to_owned());
    let lists = [vec![name("nodes")], vec![name("edges"), None, name("node")], vec![name("edges")]];
    if gives("nodes") || gives("edges") {
        plan.items.paths =
            lists.into_iter().filter(|path| gives(path[0].as_deref().unwrap_or_default())).collect();
    }
    plan.is_known = !plan.items.paths.is_empty();
    plan.stop.is_declared = true;
    plan.stop.more = name(more);
    plan.stop.size = spec.input(size).map(Field::path);
    let sources = vec![Source::Field(cursor.into())];
    plan.next.push(Way::Token { sources, slot: slot.into(), takes_structures: false, is_guess: false });
}
