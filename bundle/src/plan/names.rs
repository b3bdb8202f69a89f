//! The names that suggest what a field of an answer, or a parameter, is for. All are squashed.

use serde_json::{Value, json};

pub use crate::paging::{
    CURSOR_FIELDS, CURSOR_HEADERS, CURSOR_PARAMS, ID_FIELDS, ITEM_FIELDS, LAST_ID_PARAMS, MORE_FIELDS,
    NEXT_URL_FIELDS, NEXT_URL_HEADERS, OFFSET_PARAMS, PAGE_COUNT_FIELDS, PAGE_COUNT_HEADERS, PAGE_PARAMS,
    POSITION_FIELDS, SIZE_PARAMS, TOTAL_FIELDS, TOTAL_HEADERS,
};

/// Parameters that ask for the items before a given one.
pub const BEFORE_ID_PARAMS: &[&str] = &["endingbefore", "beforeid", "maxid", "untilid", "idbefore", "before"];
/// Parameters that may take a cursor, though they have other uses.
pub const POSITION_PARAMS: &[&str] = &["until", "from", "start", "position", "since", "token", "before"];
/// Parameters that shape an answer without choosing its items.
pub const PRESENTATION_PARAMS: &[&str] = &[
    "sort",
    "sortby",
    "sortorder",
    "order",
    "orderby",
    "direction",
    "fields",
    "select",
    "expand",
    "include",
    "embed",
    "format",
    "locale",
    "lang",
    "language",
    "timezone",
    "currency",
];
/// Fields that are true on the last page.
pub const LAST_FIELDS: &[&str] = &["islast", "islastpage", "lastpage", "endofstream", "endofresults", "last"];
/// Headers that say whether more pages follow.
pub const MORE_HEADERS: &[&str] = &["x-hasmore", "x-has-more", "x-has-next-page"];
/// Fields that give the size that pages have.
pub const SIZE_FIELDS: &[&str] = &["limit", "perpage", "pagesize", "pagelen", "maxresults"];
/// Fields that say that the API left some items out.
pub const PARTIAL_FIELDS: &[&str] = &[
    "incompleteresults",
    "incompletesearch",
    "timedout",
    "ispartial",
    "partialresults",
    "truncated",
    "unreachable",
    "unreachables",
];
/// Fields that are false when the API refused.
pub const SUCCESS_FIELDS: &[&str] =
    &["ok", "success", "successful", "succeeded", "issuccess", "issuccessful"];
/// Fields that are filled when the API refused.
pub const ERROR_FIELDS: &[&str] = &[
    "error",
    "errors",
    "errormessage",
    "errormessages",
    "errordescription",
    "errorcode",
    "errcode",
    "fault",
    "exception",
];
/// Fields that hold a word or a number for how a call went.
pub const STATUS_FIELDS: &[&str] = &["status", "statuscode", "stat", "result", "code"];
/// Endings of such words when it went badly.
pub const FAILURE_WORDS: &[&str] = &[
    "error",
    "fail",
    "failed",
    "failure",
    "denied",
    "unauthorized",
    "forbidden",
    "invalid",
    "invalidrequest",
];
/// Fields in which an API says why it refused, the most telling first.
pub const REASON_FIELDS: &[&str] = &[
    "errordescription",
    "errormessage",
    "errormessages",
    "message",
    "detail",
    "reason",
    "msg",
    "errmsg",
    "usererrors",
    "error",
    "errors",
    "fault",
    "details",
    "description",
    "title",
];
/// Endings of the names of lists that lie beside the items.
pub const SIDE_LISTS: &[&str] = &[
    "errors",
    "warnings",
    "errormessages",
    "warningmessages",
    "links",
    "link",
    "included",
    "includes",
    "sort",
    "facets",
    "aggregations",
    "unreachable",
    "unreachables",
    "schemas",
    "columns",
    "columnheaders",
];
/// Names of objects that are about the pages, and not about the data.
pub const ENVELOPES: &[&str] = &["info", "resultinfo", "links", "link", "navigation", "hydraview", "next"];
/// Parts of the names of such objects.
pub const ENVELOPE_PARTS: &[&str] = &["meta", "paging", "pagination", "cursor"];
/// Names that only speak of pages in such an object, or beside the items.
pub const VAGUE_FIELDS: &[&str] = &["next", "continue", "after", "before", "total", "count", "pages"];
/// Parts of the names of fields that hold a place in a list.
pub const TOKEN_PARTS: &[&str] = &["cursor", "marker", "continuation", "bookmark", "pagetoken", "scrollid"];
/// With `next`, parts of such names.
pub const NEXT_PARTS: &[&str] = &[
    "page", "token", "offset", "link", "url", "uri", "href", "key", "id", "position", "start", "index",
    "batch", "skip",
];
/// Parts of such names that lead somewhere else than on.
pub const ELSEWHERE_PARTS: &[&str] = &[
    "prev",
    "before",
    "startcursor",
    "first",
    "current",
    "self",
    "sync",
    "delta",
    "poll",
    "backward",
    "newstart",
];

/// Whether a parameter's name is one of those that page.
pub fn is_paging_parameter(name: &str) -> bool {
    [CURSOR_PARAMS, LAST_ID_PARAMS, BEFORE_ID_PARAMS, OFFSET_PARAMS, PAGE_PARAMS, SIZE_PARAMS]
        .iter()
        .any(|names| names.contains(&name))
}

/// Whether an object of this name is about the pages.
pub fn is_envelope(name: &str) -> bool {
    ENVELOPES.contains(&name) || name.starts_with("page") || has_part(name, ENVELOPE_PARTS)
}

/// Whether a field or header of this name, when it is filled, seems to lead to another page.
pub fn leads_on(name: &str) -> bool {
    let is_next = name.contains("next") && has_part(name, NEXT_PARTS);
    let is_known = NEXT_URL_FIELDS.contains(&name) || CURSOR_FIELDS.contains(&name);
    (is_known || is_next || has_part(name, TOKEN_PARTS)) && !has_part(name, ELSEWHERE_PARTS)
}

fn has_part(name: &str, parts: &[&str]) -> bool {
    parts.iter().any(|part| name.contains(part))
}

/// The lists that reading an answer needs, for the npm package.
pub(crate) fn as_json() -> Value {
    let paging_parameters =
        [CURSOR_PARAMS, LAST_ID_PARAMS, BEFORE_ID_PARAMS, OFFSET_PARAMS, PAGE_PARAMS, SIZE_PARAMS].concat();
    json!({
        "countingParams": ([OFFSET_PARAMS, PAGE_PARAMS].concat()),
        "cursorFields": CURSOR_FIELDS,
        "elsewhereParts": ELSEWHERE_PARTS,
        "envelopeParts": ENVELOPE_PARTS,
        "envelopes": ENVELOPES,
        "errorFields": ERROR_FIELDS,
        "failureWords": FAILURE_WORDS,
        "idFields": ID_FIELDS,
        "itemFields": ITEM_FIELDS,
        "lastFields": LAST_FIELDS,
        "moreFields": MORE_FIELDS,
        "moreHeaders": MORE_HEADERS,
        "nextParts": NEXT_PARTS,
        "nextUrlFields": NEXT_URL_FIELDS,
        "nextUrlHeaders": NEXT_URL_HEADERS,
        "pageCountFields": PAGE_COUNT_FIELDS,
        "pageCountHeaders": PAGE_COUNT_HEADERS,
        "pagingParams": paging_parameters,
        "partialFields": PARTIAL_FIELDS,
        "positionFields": POSITION_FIELDS,
        "positionParams": POSITION_PARAMS,
        "presentationParams": PRESENTATION_PARAMS,
        "reasonFields": REASON_FIELDS,
        "sideLists": SIDE_LISTS,
        "sizeFields": SIZE_FIELDS,
        "sizeParams": SIZE_PARAMS,
        "statusFields": STATUS_FIELDS,
        "successFields": SUCCESS_FIELDS,
        "tokenParts": TOKEN_PARTS,
        "totalFields": TOTAL_FIELDS,
        "totalHeaders": TOTAL_HEADERS,
        "vagueFields": VAGUE_FIELDS,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_leads_on_only_if_it_points_forward_in_a_list() {
        for name in ["nextstreamposition", "cursor", "xnextpage", "next", "lastevaluatedkey"] {
            assert!(leads_on(name), "{name}");
        }
        for name in ["nextsynctoken", "prevcursor", "nextbillingdate", "startcursor", "odatadeltalink"] {
            assert!(!leads_on(name), "{name}");
        }
    }
}
