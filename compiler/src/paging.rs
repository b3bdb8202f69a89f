//! Tells from a spec how an operation pages.

use indexmap::IndexMap;
use stator_bundle::paging::{self, Paging, PagingKind};
use stator_bundle::text::squash;
use stator_bundle::{Category, Direction, Kind, Location, Media, Operation, Shape, Types};

/// Fields by dotted path.
type Fields<'a> = IndexMap<String, Shape<'a>>;

/// How `operation` pages, if it reads a list and its spec shows a way to the next page.
pub(crate) fn detect(types: &Types, operation: &Operation) -> Option<Paging> {
    if operation.category != Category::Read || matches!(operation.method.as_str(), "HEAD" | "OPTIONS") {
        return None;
    }
    let (outputs, inputs) = (outputs(types, operation), inputs(types, operation));
    let content = operation.response_content();
    let described = content.is_some_and(|content| content.media() != Media::Json) || !outputs.is_empty();
    let items = items(types, operation, &outputs);
    let input = |names: &[&str]| find(&inputs, names, |_| true);
    let text_output = |names: &[&str]| {
        find(&outputs, names, |field| {
            !types.can_be(field, Kind::Object) && !types.can_be(field, Kind::Boolean)
        })
    };
    let headers = || {
        operation.successes().flat_map(|response| &response.headers).map(|header| header.name.to_lowercase())
    };
    let header = |names: &[&str]| headers().find(|name| names.contains(&name.as_str()));
    let by = |kind, param: Option<String>| Paging { kind, param, ..Paging::default() };
    let counts = |field: &Shape<'_>| {
        !types.can_be(field, Kind::Object) && !field.format().is_some_and(|f| f.contains("date"))
    };

    // An offset that is text, and comes back in the response, is a token.
    let is_text = |field: &Shape<'_>| field.kinds() == [Kind::String];
    let page_param = find(&inputs, paging::PAGE_PARAMS, counts);
    let token = find(&inputs, &["offset"], is_text)
        .filter(|_| page_param.is_none() && find(&outputs, &["offset"], is_text).is_some());
    let cursor_param = input(paging::CURSOR_PARAMS).or(input(paging::LAST_ID_PARAMS)).or(token);
    let echoed = |param: &String| text_output(&[&squash(param.rsplit('.').next().unwrap_or(param))]);
    let cursor_field =
        cursor_param.as_ref().and_then(|param| text_output(paging::CURSOR_FIELDS).or(echoed(param)));
    let is_url = |field: &Shape<'_>| types.can_be(field, Kind::String);
    let url_field = find(&outputs, paging::NEXT_URL_FIELDS, is_url).or_else(|| {
        outputs
            .keys()
            .find(|path| {
                path.ends_with("next.href") || path.ends_with("next.url") || path.ends_with("next.link")
            })
            .cloned()
    });
    let cursor_header = header(paging::CURSOR_HEADERS);
    let mut paging = if header(&["link"]).is_some() {
        by(PagingKind::Link, None)
    } else if let Some(header) = header(paging::NEXT_URL_HEADERS) {
        Paging { header: Some(header), ..by(PagingKind::Link, page_param) }
    } else if cursor_param.is_some() && (cursor_field.is_some() || cursor_header.is_some()) {
        Paging { next: cursor_field, header: cursor_header, ..by(PagingKind::Cursor, cursor_param) }
    } else if url_field.is_some() {
        // Some APIs put a page's number or token there instead, which then goes into this parameter.
        Paging { next: url_field, ..by(PagingKind::NextUrl, cursor_param.or(page_param)) }
    } else if let Some(param) =
        input(paging::LAST_ID_PARAMS).filter(|param| inputs.get(param).is_some_and(counts))
    {
        by(PagingKind::LastId, Some(param))
    } else if page_param.is_some() {
        by(PagingKind::Page, page_param)
    } else if let Some(param) = find(&inputs, paging::OFFSET_PARAMS, |field| {
        types.can_be(field, Kind::Integer) || types.can_be(field, Kind::Number)
    })
    // `start` beside `end` is a range, usually of time.
    .filter(|param| !(param.eq_ignore_ascii_case("start") && input(&["end"]).is_some()))
    {
        by(PagingKind::Offset, Some(param))
    } else if !described && cursor_param.is_some() {
        by(PagingKind::Cursor, cursor_param)
    } else {
        return None;
    };
    // Without a list in the response there is nothing to iterate. An undescribed one may hold any.
    if items.is_none()
        && (described
            || (paging.kind != PagingKind::Link
                && input(paging::SIZE_PARAMS).is_none()
                && paging.kind != PagingKind::Cursor))
    {
        return None;
    }
    if paging.kind == PagingKind::LastId {
        paging.next = Some(id_of_items(types, operation, &outputs, items.as_deref())?)
            .filter(|id| *id != "id")
            .map(Into::into);
    }
    let first = paging
        .param
        .as_ref()
        .and_then(|param| inputs.get(param))
        .and_then(|field| field.find(|part| part.default.as_ref()?.as_f64()).or(field.bound("minimum")));
    paging.start = match (paging.kind, first) {
        (PagingKind::Page, Some(0.0)) => Some(0),
        (PagingKind::Offset, Some(1.0)) => Some(1),
        _ => None,
    };
    Some(complete(types, operation, paging))
}

/// Fills in what `paging` leaves out and the spec shows.
pub(crate) fn complete(types: &Types, operation: &Operation, mut paging: Paging) -> Paging {
    paging.items = paging.items.or_else(|| items(types, operation, &outputs(types, operation)));
    paging.size_param =
        paging.size_param.or_else(|| find(&inputs(types, operation), paging::SIZE_PARAMS, |_| true));
    paging
}

fn find(fields: &Fields<'_>, names: &[&str], fits: impl Fn(&Shape<'_>) -> bool) -> Option<String> {
    let leaf = |path: &str| {
        squash(if path.starts_with('@') { path } else { path.rsplit('.').next().unwrap_or(path) })
    };
    let spellings: Vec<_> = fields.keys().map(|path| [leaf(path), squash(path)]).collect();
    let position = |name: &&str| {
        spellings
            .iter()
            .zip(fields.values())
            .position(|(own, field)| own.iter().any(|own| own == name) && fits(field))
    };
    names.iter().find_map(position).and_then(|at| fields.get_index(at)).map(|(path, _)| path.clone())
}

/// The fields of `shape`, and of the small objects in it, shallowest first.
fn flatten<'a>(types: &'a Types, shape: &Shape<'a>, direction: Direction, levels: usize) -> Fields<'a> {
    let mut all = Fields::new();
    let mut level = vec![(String::new(), shape.clone())];
    for depth in 0..levels {
        let mut below = Vec::new();
        for (prefix, shape) in level {
            let fields = types.fields(&shape, direction);
            // A large object is a record, not an envelope.
            for (name, field) in fields
                .iter()
                .filter(|_| depth == 0 || (fields.len() <= 20 && all.len() < 200))
                .collect::<Vec<_>>()
            {
                all.insert(format!("{prefix}{name}"), field.clone());
                below.push((format!("{prefix}{name}."), field.clone()));
            }
        }
        level = below;
    }
    all
}

fn outputs<'a>(types: &'a Types, operation: &'a Operation) -> Fields<'a> {
    flatten(
        types,
        &types.shape(operation.response_content().map(|content| &content.schema)),
        Direction::Response,
        3,
    )
}

fn inputs<'a>(types: &'a Types, operation: &'a Operation) -> Fields<'a> {
    let parameters =
        operation.parameters.iter().filter(|p| matches!(p.location, Location::Query | Location::Header));
    let mut inputs: Fields = parameters.map(|p| (p.name.clone(), types.shape([&p.schema]))).collect();
    let body = types.shape(operation.request_content().map(|content| &content.schema));
    inputs.extend(flatten(types, &body, Direction::Request, 1));
    // As in `page[size]`, or `{pagination: {cursor}}`.
    let groups = inputs.iter().filter(|(name, _)| squash(name).starts_with("pag"));
    let inner = groups.flat_map(|(group, shape)| {
        types
            .fields(shape, Direction::Request)
            .into_iter()
            .map(move |(name, field)| (format!("{group}.{name}"), field))
    });
    inputs.extend(inner.collect::<Vec<_>>());
    inputs
}

/// The path of the list in a response; empty when the response is the list.
fn items(types: &Types, operation: &Operation, outputs: &Fields<'_>) -> Option<String> {
    let is_list = |field: &Shape<'_>| types.can_be(field, Kind::Array);
    if is_list(
        &types
            .shape([&operation.response_content().filter(|content| content.media() == Media::Json)?.schema]),
    ) {
        return Some(String::new());
    }
    (0..2).find_map(|depth| {
        let mut lists = outputs.clone();
        lists.retain(|path, field| {
            path.matches('.').count() == depth
                && is_list(field)
                && !paging::NOT_ITEM_FIELDS.contains(&squash(path).as_str())
        });
        let resource = operation
            .path
            .rsplit('/')
            .find(|segment| !segment.is_empty())
            .map(|last| squash(last.trim_end_matches(".json")));
        let only = || lists.keys().next().filter(|_| lists.len() == 1).cloned();
        find(&lists, paging::ITEM_FIELDS, |_| true)
            .or_else(|| find(&lists, &[&resource?], |_| true))
            .or_else(only)
    })
}

fn id_of_items(
    types: &Types,
    operation: &Operation,
    outputs: &Fields<'_>,
    items: Option<&str>,
) -> Option<&'static str> {
    let list = match items.and_then(|path| outputs.get(path)) {
        Some(list) => list.clone(),
        None => types.shape(operation.response_content().map(|content| &content.schema)),
    };
    let item =
        types.shape(types.alternatives(&list).iter().find_map(|alternative| alternative.items().next()));
    let fields = types.fields(&item, Direction::Response);
    paging::ID_FIELDS.iter().copied().find(|name| fields.is_empty() || fields.contains_key(name))
}
