//! Finds, in one page, the way to the next.

use serde_json::Value;
use stator_bundle::Operation;
use stator_bundle::arguments::Bound;
use stator_bundle::paging::{self, Paging, PagingKind};
use stator_bundle::text::squash;

use super::page::Page;
use super::paging::{Step, Walk};
use super::reply::Reply;

pub(super) struct Reader<'r> {
    pub walk: &'r Walk,
    pub operation: &'r Operation,
    pub paging: &'r Paging,
    pub page: &'r Page<'r>,
    pub reply: &'r Reply,
    pub bound: &'r Bound<'r>,
}

impl Reader<'_> {
    /// The step to the next page, and whether that page is only a guess.
    pub(super) fn next(&self) -> Option<(Step, bool)> {
        let more = self.page.flag(paging::MORE_FIELDS);
        if self.paging.kind == PagingKind::None || more == Some(false) {
            return None;
        }
        self.way_on(more).or((more == Some(true)).then_some((Step::Unknown, false)))
    }

    /// The number of the first page or item. APIs differ, and the first answer often says which it is.
    pub(super) fn start(&self) -> u64 {
        let (paging, param) = (self.paging, self.paging.param.as_deref().unwrap_or_default());
        let (is_page, own) =
            (paging.kind == PagingKind::Page, squash(param.rsplit('.').next().unwrap_or(param)));
        let echoed = || {
            self.page
                .number(&[&own])
                .or_else(|| self.page.number(paging::POSITION_FIELDS).filter(|_| is_page))
                .filter(|first| *first <= 1)
        };
        let shown = || self.number(param).map_or_else(echoed, |given| (given == 0).then_some(0));
        paging.start.or(self.walk.start).or_else(shown).unwrap_or(u64::from(is_page))
    }

    fn count(&self, fields: &[&str], headers: &[&str]) -> Option<u64> {
        self.page
            .number(fields)
            .or_else(|| headers.iter().find_map(|name| self.reply.header(name)?.parse().ok()))
    }

    fn way_on(&self, more: Option<bool>) -> Option<(Step, bool)> {
        let Self { paging, page, .. } = self;
        // An offset that comes back as it was asked for is a count, though the spec calls it text.
        let is_count = paging.kind == PagingKind::Cursor
            && paging.param.as_deref() == Some("offset")
            && paging.next.as_deref().is_some_and(|next| next.ends_with("offset") && !next.contains("next"))
            && page.number(&["offset"]) == Some(self.number("offset").unwrap_or(0));
        let kind = if is_count { PagingKind::Offset } else { paging.kind };
        let leads_on = match kind {
            _ if is_count => self.link(),
            PagingKind::Cursor => self.cursor().or_else(|| self.link()),
            _ => self.link().or_else(|| self.cursor()),
        };
        // An API that has been giving links or cursors says "no more" by leaving them out.
        let counted = matches!(&self.walk.step, Step::First)
            || matches!(&self.walk.step, Step::Set(name, _) if Some(name) == paging.param.as_ref());
        if leads_on.is_some() || !counted || page.items.is_empty() || (more.is_none() && self.said_no_more())
        {
            return leads_on.map(|step| (step, false));
        }
        let param = paging.param.clone()?;
        let size = paging.size_param.as_deref().and_then(|name| self.number(name));
        let (count, position) = (page.items.len() as u64, self.number(&param));
        let (start, pages) =
            (self.start(), self.count(paging::PAGE_COUNT_FIELDS, paging::PAGE_COUNT_HEADERS));
        let (value, passed) = match kind {
            PagingKind::LastId => {
                (page.of_last_item(paging.next.as_deref().unwrap_or("id"))?, self.walk.items_seen)
            }
            PagingKind::Offset => {
                let current = position.unwrap_or(start);
                let next = page
                    .number(&["nextoffset"])
                    .filter(|next| *next > current)
                    .unwrap_or(current.saturating_add(count));
                (next.into(), next.saturating_sub(start))
            }
            PagingKind::Page => {
                let current = position.unwrap_or(start);
                if pages.is_some_and(|pages| current.saturating_add(1).saturating_sub(start) >= pages) {
                    return None;
                }
                (current.saturating_add(1).into(), self.walk.items_seen)
            }
            _ => return None,
        };
        let total = self.count(paging::TOTAL_FIELDS, paging::TOTAL_HEADERS);
        // A first page may be short only because the API caps the size, so that alone ends nothing.
        let usual = (self.walk.items_seen - count).checked_div(self.walk.taken.len() as u64);
        let short = usual.is_some_and(|usual| count < usual.min(size.unwrap_or(u64::MAX)));
        let ended =
            more.is_none() && total.filter(|total| *total >= count).map_or(short, |total| passed >= total);
        (!ended).then_some((Step::Set(param, value), more.is_none() && total.is_none() && pages.is_none()))
    }

    /// A `Link` header without a next page, or a next link that is null.
    fn said_no_more(&self) -> bool {
        let links = self.reply.header("link").unwrap_or_default();
        ["prev", "first", "last"].iter().any(|relation| link_to(&links, relation).is_some())
            || self.page.is_null(paging::NEXT_URL_FIELDS)
            || self.page.is_null(&["nextoffset"])
    }

    /// The current value of a parameter or a body field, as a number.
    fn number(&self, name: &str) -> Option<u64> {
        let given = |name: &str| {
            self.bound.parameters.iter().find(|(parameter, _)| parameter.name == name).map(|(_, value)| value)
        };
        let in_group = || name.split_once('.').and_then(|(group, key)| given(group)?.get(key));
        let in_body = || name.split('.').try_fold(self.bound.body.as_ref()?, |parent, key| parent.get(key));
        let value = given(name).or_else(in_group).or_else(in_body)?;
        value.as_u64().or_else(|| value.as_str()?.parse().ok())
    }

    fn link(&self) -> Option<Step> {
        let Self { paging, page, reply, .. } = self;
        let stated_header = paging.header.as_deref().filter(|_| paging.kind == PagingKind::Link);
        let stated_field = paging.next.as_deref().filter(|_| paging.kind == PagingKind::NextUrl);
        let headers = stated_header.into_iter().chain(paging::NEXT_URL_HEADERS.iter().copied());
        let in_headers = headers
            .filter_map(|name| reply.header(name))
            .map(|text| Value::from(link_to(&text, "next").unwrap_or(&text)));
        let in_link = reply.header("link").and_then(|links| link_to(&links, "next").map(Value::from));
        let linked =
            in_link.as_ref().and_then(Value::as_str).and_then(|url| reply.url.join(url).ok()).map(Step::from);
        let in_body = stated_field.and_then(|path| page.at(path)).into_iter().chain(page.next_links());
        linked.or_else(|| {
            in_headers.chain(in_body).find_map(|value| match value.as_str() {
                Some(text) if is_url(text) => reply.url.join(text).ok().map(Step::from),
                Some("") => None,
                // Where a URL was expected, a page's number or token goes into the paging parameter.
                _ => paging
                    .param
                    .clone()
                    .filter(|_| matches!(paging.kind, PagingKind::Link | PagingKind::NextUrl))
                    .map(|param| Step::Set(param, value)),
            })
        })
    }

    fn cursor(&self) -> Option<Step> {
        let Self { paging, page, reply, .. } = self;
        let stated = paging.kind == PagingKind::Cursor;
        let declared =
            |name: &&str| self.operation.parameters.iter().find(|parameter| squash(&parameter.name) == *name);
        let guessed = || {
            paging::CURSOR_PARAMS
                .iter()
                .chain(paging::LAST_ID_PARAMS)
                .find_map(declared)
                .map(|parameter| parameter.name.clone())
        };
        let param = paging.param.clone().filter(|_| stated).or_else(guessed)?;
        let value =
            match (paging.next.as_deref().filter(|_| stated), paging.header.as_deref().filter(|_| stated)) {
                (Some(path), _) => page.at(path),
                (None, Some(header)) => reply.header(header).map(Value::from),
                (None, None) => {
                    (page.scalar(paging::CURSOR_FIELDS).or_else(|| page.scalar(&[&squash(&param)]))).or_else(
                        || paging::CURSOR_HEADERS.iter().find_map(|name| reply.header(name)).map(Value::from),
                    )
                }
            };
        match value? {
            Value::String(text) if text.is_empty() => None,
            zero if zero == 0 || zero == "0" => None,
            Value::String(text)
                if ["http://", "https://"].iter().any(|scheme| text.starts_with(scheme))
                    || ["?", "&"].iter().any(|mark| text.contains(&format!("{mark}{param}="))) =>
            {
                reply.url.join(&text).ok().map(Step::from)
            }
            // Some APIs answer the last page with the cursor that they were given.
            value
                if page.items.is_empty()
                    && self.walk.step == Step::Set(param.clone(), value.clone())
                    && page.flag(paging::MORE_FIELDS).is_none() =>
            {
                None
            }
            value => Some(Step::Set(param, value)),
        }
    }
}

fn is_url(text: &str) -> bool {
    text.starts_with("http://")
        || text.starts_with("https://")
        || text.starts_with(['/', '?'])
        || text.contains('?')
}

/// The target of a relation in a `Link` header (RFC 8288).
fn link_to<'a>(header: &'a str, relation: &str) -> Option<&'a str> {
    header.split('<').filter_map(|link| link.split_once('>')).find_map(|(target, parameters)| {
        let mut relations = (parameters.split([';', ',']).filter_map(|parameter| parameter.split_once('=')))
            .filter(|(name, _)| name.trim().eq_ignore_ascii_case("rel"))
            .flat_map(|(_, value)| value.trim().trim_matches(['"', '\'']).split(' '));
        relations.any(|given| given.eq_ignore_ascii_case(relation)).then_some(target.trim())
    })
}
