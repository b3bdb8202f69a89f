//! A paged API, drawn at random: its spec, and its answers.

use std::collections::HashMap;

use axum::response::Response;
use rand::RngExt;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;

use crate::support::*;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    LinkHeader,
    NextUrl,
    LinkList,
    Token,
    TokenHeader,
    AfterId,
    /// Like a chat: `before` gives older items, and `after` newer ones, both newest first.
    NewestFirst,
    Offset,
    Page,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Total {
    None,
    Body,
    Header,
    /// It is called a total, and counts only its page.
    OfThePage,
}

/// What is wrong or odd about an API. Each happens at its second page.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Fault {
    None,
    /// No list of names has those of its parameter and token.
    StrangeNames,
    /// Two lists, of which nothing says which is the items.
    RivalList,
    EmptyPage,
    Refuses,
    /// It refuses with status 200.
    ErrorEnvelope,
    /// It ends there, below its own total.
    Cap,
    /// It begins with an item of the first page.
    Repeats,
    /// It gives the first page again.
    IgnoresParameter,
}

#[derive(Clone, Debug)]
pub(super) struct PagedApi {
    kind: Kind,
    count: usize,
    size: usize,
    /// The number of the first page or item.
    first: usize,
    parameter: &'static str,
    token: &'static str,
    /// The dotted path of the items. Empty for the body itself.
    items: &'static str,
    /// The object that holds the fields about the pages.
    envelope: &'static str,
    total: Total,
    total_name: &'static str,
    more_name: Option<&'static str>,
    /// The last page has its token or link as null, and does not leave it out.
    ends_with_null: bool,
    /// Its links name a server behind a proxy.
    is_proxied: bool,
    has_side_lists: bool,
    is_described: bool,
    gives_size: bool,
    fault: Fault,
}

fn one_of<T: Copy>(random: &mut StdRng, choices: &[T]) -> T {
    *choices.choose(random).unwrap()
}

fn put(body: &mut Value, path: &str, value: Value) {
    *path.split('.').filter(|name| !name.is_empty()).fold(body, |parent, name| &mut parent[name]) = value;
}

fn schema_of(value: &Value) -> Value {
    match value {
        Value::Object(fields) => {
            let properties: serde_json::Map<_, _> =
                fields.iter().map(|(name, field)| (name.clone(), schema_of(field))).collect();
            json!({ "type": "object", "properties": properties })
        }
        Value::Array(items) => {
            json!({ "type": "array", "items": items.first().map_or(json!({}), schema_of) })
        }
        Value::Number(_) => json!({ "type": "integer" }),
        Value::Bool(_) => json!({ "type": "boolean" }),
        _ => json!({ "type": "string" }),
    }
}

impl PagedApi {
    pub(super) fn draw(random: &mut StdRng) -> Self {
        use Kind::*;
        let kind = one_of(
            random,
            &[
                LinkHeader,
                NextUrl,
                LinkList,
                Token,
                Token,
                TokenHeader,
                AfterId,
                NewestFirst,
                Offset,
                Page,
                Page,
            ],
        );
        let (parameter, token) = match kind {
            LinkHeader | LinkList => ("page", ""),
            NextUrl => ("page", one_of(random, &["next", "next_page_url", "nextLink"])),
            Token => one_of(
                random,
                &[
                    ("cursor", "next_cursor"),
                    ("pageToken", "nextPageToken"),
                    ("marker", "NextMarker"),
                    ("after", "after"),
                    ("start_cursor", "next_cursor"),
                    ("stream_position", "next_stream_position"),
                    ("continue", "continue"),
                ],
            ),
            TokenHeader => ("cursor", "x-next-cursor"),
            AfterId => (one_of(random, &["starting_after", "after_id", "after"]), ""),
            NewestFirst => ("before", ""),
            Offset => (one_of(random, &["offset", "skip", "startAt", "start_index"]), ""),
            Page => (one_of(random, &["page", "pageNumber", "page_no"]), ""),
        };
        let can_be_bare = !matches!(kind, NextUrl | LinkList | Token);
        let names = [
            "",
            "data",
            "items",
            "results",
            "things",
            "messages",
            "tickets",
            "data.records",
            "_embedded.things",
        ];
        let items = one_of(random, &names[usize::from(!can_be_bare)..]);
        let totals = [Total::None, Total::None, Total::Header, Total::Body, Total::OfThePage];
        let mut api = Self {
            kind,
            count: random.random_range(0..14),
            size: random.random_range(1..6),
            first: if matches!(kind, Offset | Page) { random.random_range(0..2) } else { 1 },
            parameter,
            token,
            items,
            envelope: one_of(random, &["", "", "meta", "pagination"]),
            total: one_of(random, &totals[..if items.is_empty() { 3 } else { 5 }]),
            total_name: one_of(random, &["total", "total_count", "totalItems", "count"]),
            more_name: one_of(random, &[None, None, Some("has_more"), Some("hasNextPage")])
                .filter(|_| !items.is_empty()),
            ends_with_null: random.random(),
            is_proxied: random.random_ratio(1, 3),
            has_side_lists: !items.is_empty() && random.random(),
            is_described: random.random(),
            gives_size: random.random(),
            fault: Fault::None,
        };
        if random.random() {
            api.add_fault(random);
        }
        api
    }

    fn add_fault(&mut self, random: &mut StdRng) {
        use Fault::*;
        self.fault = one_of(
            random,
            &[StrangeNames, RivalList, EmptyPage, Refuses, ErrorEnvelope, Cap, Repeats, IgnoresParameter],
        );
        self.count = self.size * 2 + random.random_range(1..6);
        match self.fault {
            StrangeNames => {
                self.parameter = one_of(random, &["resume", "blatt", "seq"]);
                self.token = one_of(random, &["resume", "weiter", "x-weiter"]);
            }
            RivalList => self.items = "widgets",
            // Without a total, no client could tell these from the end of the list.
            Cap | EmptyPage if self.total != Total::Body => self.total = Total::Header,
            _ => {}
        }
    }

    pub(super) fn is_ordinary(&self) -> bool {
        self.fault == Fault::None
    }

    /// Whether a script that awaits one page lacks items that it may have wanted.
    pub(super) fn is_cut_by_first_page(&self) -> bool {
        let asks_for_one = self.gives_size && self.size == 1;
        self.count > self.size && !asks_for_one
    }

    /// Whether its first answer says for certain if there is another.
    pub(super) fn first_page_tells(&self) -> bool {
        let counts = matches!(self.kind, Kind::AfterId | Kind::NewestFirst | Kind::Offset | Kind::Page);
        !counts || self.more_name.is_some() || matches!(self.total, Total::Body | Total::Header)
    }

    pub(super) fn ids(&self) -> Vec<usize> {
        let ids = 101..101 + self.count;
        if self.kind == Kind::NewestFirst { ids.rev().collect() } else { ids.collect() }
    }

    pub(super) fn arguments(&self) -> Value {
        if self.gives_size { json!({ "limit": self.size }) } else { json!({}) }
    }

    pub(super) fn operation(&self, id: &str) -> Value {
        let is_text = matches!(self.kind, Kind::Token | Kind::TokenHeader);
        let parameter =
            |name: &str, kind: &str| json!({ "name": name, "in": "query", "schema": { "type": kind } });
        let mut parameters = vec![
            parameter(self.parameter, if is_text { "string" } else { "integer" }),
            parameter("limit", "integer"),
        ];
        parameters.extend(
            (self.kind == Kind::NewestFirst && self.parameter == "before")
                .then(|| parameter("after", "integer")),
        );
        // A bare list has no other place for its token, so a spec that is silent leaves a client to wonder.
        let names_header = self.kind == Kind::TokenHeader && (self.is_described || self.items.is_empty());
        let headers = if names_header { json!({ self.token: {} }) } else { json!({}) };
        let sample = Self { count: 2, size: 1, ..self.clone() }.page(0, 1, "").0;
        let content = json!({ "application/json": { "schema": if self.is_described { schema_of(&sample) } else { json!({}) } } });
        json!({ "operationId": id, "tags": ["t"], "parameters": parameters, "responses": { "200": { "content": content, "headers": headers } } })
    }

    /// The body and headers of the page with the items from `start` to before `end`.
    fn page(&self, start: usize, end: usize, path: &str) -> (Value, Vec<(String, String)>) {
        let is_second = start > 0 && start <= self.size;
        let ids = self.ids();
        let mut shown = ids[start..end].to_vec();
        match self.fault {
            Fault::EmptyPage if is_second => shown.clear(),
            Fault::Repeats if is_second => shown[0] = ids[0],
            _ => {}
        }
        let has_more = end < self.count && !(self.fault == Fault::Cap && start > 0);
        let mut body = Value::Null;
        let mut headers = Vec::new();
        if self.has_side_lists {
            body = json!({ "warnings": [{ "code": 1 }], "tags": ["a"], "preview": { "more": false, "total": 1 } });
        }
        if self.fault == Fault::RivalList {
            body["gadgets"] = json!([{ "id": 9 }]);
        }
        put(&mut body, self.items, shown.iter().map(|id| json!({ "id": id })).collect());
        let mut about =
            |name: &str, value: Value| put(&mut body, &format!("{}.{name}", self.envelope), value);
        match self.total {
            Total::None => {}
            Total::Body => about(self.total_name, self.count.into()),
            Total::OfThePage => about(self.total_name, shown.len().into()),
            Total::Header => headers.push(("x-total-count".into(), self.count.to_string())),
        }
        if let Some(name) = self.more_name {
            about(name, has_more.into());
        }
        let origin = if self.is_proxied { "http://backend.invalid:8080" } else { "/v1" };
        let link = format!("{origin}{path}?{}={}", self.parameter, end.div_ceil(self.size) + 1);
        let onward =
            |value: String| has_more.then_some(value.into()).or(self.ends_with_null.then_some(Value::Null));
        match self.kind {
            Kind::LinkHeader if has_more => headers.push(("link".into(), format!("<{link}>; rel=\"next\""))),
            Kind::TokenHeader if has_more => headers.push((self.token.into(), format!("at-{end}"))),
            Kind::NextUrl => onward(link).into_iter().for_each(|value| about(self.token, value)),
            Kind::Token => onward(format!("at-{end}")).into_iter().for_each(|value| about(self.token, value)),
            Kind::LinkList => {
                let next = has_more.then(|| json!({ "rel": "next", "href": link }));
                about("links", [json!({ "rel": "self", "href": path })].into_iter().chain(next).collect());
            }
            _ => {}
        }
        (body, headers)
    }

    pub(super) fn answer(&self, path: &str, query: &HashMap<String, String>) -> Response {
        let number = |name: &str| query.get(name)?.trim_start_matches("at-").parse::<usize>().ok();
        let sent = number(self.parameter).filter(|_| self.fault != Fault::IgnoresParameter);
        let ids = self.ids();
        let mut start = match (self.kind, sent) {
            (_, None) => 0,
            (Kind::Token | Kind::TokenHeader, Some(at)) => at,
            (Kind::AfterId, Some(id)) => ids.partition_point(|other| *other <= id),
            (Kind::NewestFirst, Some(id)) => ids.partition_point(|other| *other >= id),
            (Kind::Offset, Some(offset)) => offset.saturating_sub(self.first),
            (_, Some(page)) => page.saturating_sub(self.first) * self.size,
        };
        let mut end = start + self.size;
        if let (Kind::NewestFirst, Some(id)) = (self.kind, number("after")) {
            end = ids.partition_point(|other| *other > id);
            start = end.saturating_sub(self.size);
        }
        if self.fault == Fault::Cap && start > self.size {
            start = self.count;
            end = self.count;
        }
        let (body, headers) = self.page(start.min(self.count), end.min(self.count), path);
        let headers: Vec<_> = headers.iter().map(|(name, value)| (name.as_str(), value.as_str())).collect();
        match self.fault {
            Fault::Refuses if start > 0 => reply(403, &[], "{}"),
            Fault::ErrorEnvelope if start > 0 => ok(json!({ "ok": false, "error": "ratelimited" })),
            _ => reply(200, &headers, body.to_string()),
        }
    }
}
