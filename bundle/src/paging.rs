//! How one page of a list leads to the next, and the names that APIs commonly use for it.
//!
//! A name only suggests a way on: a walk still needs evidence that it is whole. Names are compared
//! after [`squash`](crate::text::squash), and each list is in order of preference.

use serde::{Deserialize, Serialize};

use crate::is_default;

/// The ways to page.
#[derive(Clone, Copy, Debug, Default, Deserialize, Eq, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum PagingKind {
    /// Not paged: the first answer is all there is.
    #[default]
    None,
    /// A header holds the next URL: `Link`, or the one that `header` names.
    Link,
    /// The field `next` of the body holds the next URL.
    NextUrl,
    /// The field `next`, or `header`, holds the value for `param`.
    Cursor,
    /// The field `next` of the last item (`id` by default) is the value for `param`.
    LastId,
    /// `param` counts the items to skip.
    Offset,
    /// `param` counts pages.
    Page,
}

/// How an operation pages. Fields of a body are dotted paths. What is left out is found in the response.
#[derive(Clone, Debug, Default, Deserialize, PartialEq, Serialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct Paging {
    /// The way to page.
    pub kind: PagingKind,
    /// The parameter or body field that selects a page.
    #[serde(default, skip_serializing_if = "is_default")]
    pub param: Option<String>,
    /// The field that leads on.
    #[serde(default, skip_serializing_if = "is_default")]
    pub next: Option<String>,
    /// The header that leads on.
    #[serde(default, skip_serializing_if = "is_default")]
    pub header: Option<String>,
    /// The field that holds the items; empty for the body itself.
    #[serde(default, skip_serializing_if = "is_default")]
    pub items: Option<String>,
    /// The parameter or body field that sets the size of a page.
    #[serde(default, skip_serializing_if = "is_default")]
    pub size_param: Option<String>,
    /// The number of the first page or item, when it is not 1 for pages or 0 for offsets.
    #[serde(default, skip_serializing_if = "is_default")]
    pub start: Option<u64>,
}

/// Fields that hold a page's items.
pub const ITEM_FIELDS: &[&str] = &[
    "data",
    "items",
    "results",
    "result",
    "value",
    "values",
    "records",
    "entries",
    "list",
    "content",
    "rows",
    "elements",
    "objects",
    "resources",
    "hits",
    "nodes",
    "edges",
    "docs",
    "documents",
    "features",
    "hydramember",
    "entry",
    "children",
    "collection",
];
/// Arrays that usually lie beside the items.
pub const NOT_ITEM_FIELDS: &[&str] =
    &["errors", "messages", "warnings", "links", "included", "sort", "facets"];
/// Fields that hold the next page's URL.
pub const NEXT_URL_FIELDS: &[&str] = &[
    "odatanextlink",
    "nextlink",
    "nexturl",
    "nextpageurl",
    "nextpageuri",
    "nextpagelink",
    "nextrecordsurl",
    "nexthref",
    "nexturi",
    "hydranext",
    "nextpagehref",
    "nextpagepath",
    "nextresults",
    "nextpageref",
    "nextpage",
    "next",
];
/// Headers that hold the next page's URL, beside `Link`.
pub const NEXT_URL_HEADERS: &[&str] = &["next-page", "x-next-page", "x-next-link", "x-next-url"];
/// Fields that hold the next page's cursor. A field named like the parameter is tried after these.
pub const CURSOR_FIELDS: &[&str] = &[
    "nextcursor",
    "nextpagetoken",
    "nexttoken",
    "nextpagecursor",
    "nextcontinuationtoken",
    "continuationtoken",
    "nextmarker",
    "endcursor",
    "aftercursor",
    "nextpagekey",
    "nextkey",
    "continue",
    "continuation",
    "nextpagemarker",
    "nextpageid",
    "nextcontinuation",
    "nextpaginationtoken",
    "nextbookmark",
    "lastevaluatedkey",
    "scrollid",
    "cursornext",
    "nextpage",
    "next",
];
/// Headers that hold the next page's cursor.
pub const CURSOR_HEADERS: &[&str] = &[
    "x-next-cursor",
    "next-cursor",
    "x-next-page-token",
    "x-continuation-token",
    "x-ms-continuation",
    "x-cursor",
    "x-next-token",
    "opc-next-page",
    "continuation-token",
    "x-pagination-cursor",
];
/// Parameters that take a cursor.
pub const CURSOR_PARAMS: &[&str] = &[
    "cursor",
    "pagetoken",
    "nexttoken",
    "nextpagetoken",
    "nextcursor",
    "startcursor",
    "pagecursor",
    "paginationtoken",
    "continuationtoken",
    "continue",
    "continuation",
    "skiptoken",
    "marker",
    "pageafter",
    "aftercursor",
    "nextpagekey",
    "nextmarker",
    "pagemarker",
    "pagekey",
    "pagingtoken",
    "paginationkey",
    "paginationcursor",
    "nextpagecursor",
    "exclusivestartkey",
    "startkey",
    "scrollid",
    "bookmark",
    "xmscontinuation",
    "pageid",
    "next",
];
/// Parameters that take the id of the last item seen, unless the response has a cursor for them.
pub const LAST_ID_PARAMS: &[&str] = &[
    "startingafter",
    "afterid",
    "startafter",
    "sinceid",
    "fromid",
    "minid",
    "lastid",
    "startingafterid",
    "idafter",
    "after",
];
/// Parameters that count items to skip.
pub const OFFSET_PARAMS: &[&str] = &[
    "offset",
    "skip",
    "pageoffset",
    "startat",
    "startindex",
    "startposition",
    "startrow",
    "startrecord",
    "skipcount",
    "firstresult",
    "resultoffset",
    "pagestart",
    "start",
    "from",
];
/// Parameters that count pages.
pub const PAGE_PARAMS: &[&str] =
    &["page", "pagenumber", "pagenum", "pageno", "pageindex", "currentpage", "pagenr", "pagenbr"];
/// Parameters that set the size of a page.
pub const SIZE_PARAMS: &[&str] = &[
    "limit",
    "perpage",
    "pagesize",
    "pagelimit",
    "maxresults",
    "top",
    "size",
    "take",
    "count",
    "maxitems",
    "maxpagesize",
    "itemsperpage",
    "resultsperpage",
    "pagelen",
    "maxrecords",
    "maxcount",
    "maxkeys",
    "rows",
    "first",
    "max",
    "per",
];
/// Fields that say whether more pages follow.
pub const MORE_FIELDS: &[&str] = &[
    "hasmore",
    "hasnextpage",
    "hasnext",
    "moreresults",
    "istruncated",
    "hasmoreitems",
    "hasmoreresults",
    "hasmorepages",
    "hasmoredata",
    "moreavailable",
    "morerecords",
    "moreitems",
    "morepages",
    "moreitemsincollection",
    "more",
    "nextpage",
    "next",
];
/// Fields that give the number of items in all pages.
pub const TOTAL_FIELDS: &[&str] = &[
    "totalcount",
    "totalresults",
    "totalitems",
    "totalelements",
    "totalrecords",
    "totalentries",
    "totalsize",
    "totalhits",
    "nbhits",
    "odatacount",
    "totalrows",
    "totalrecordcount",
    "totalitemcount",
    "totalresultcount",
    "totalsetsize",
    "hydratotalitems",
    "numbermatched",
    "total",
    "count",
];
/// Fields that give the number of pages.
pub const PAGE_COUNT_FIELDS: &[&str] = &[
    "totalpages",
    "pagecount",
    "lastpage",
    "numpages",
    "nbpages",
    "totalpagecount",
    "numberofpages",
    "pages",
];
/// Headers that give the number of items in all pages.
pub const TOTAL_HEADERS: &[&str] = &[
    "x-total-count",
    "x-total",
    "x-wp-total",
    "total-count",
    "x-total-results",
    "x-total-items",
    "total-records",
    "x-pagination-total-count",
    "total",
];
/// Headers that give the number of pages.
pub const PAGE_COUNT_HEADERS: &[&str] =
    &["x-total-pages", "x-wp-totalpages", "x-pagecount", "x-page-count", "x-pagination-page-count"];
/// Fields that give the number of this page, beside one named like the parameter.
pub const POSITION_FIELDS: &[&str] = &["currentpage", "pagenumber", "pageindex", "number", "page"];
/// Parts of the names of objects that are about the pages, and not about the data.
pub const ENVELOPE_NAMES: &[&str] = &["meta", "pag", "info", "cursor", "link"];
/// Fields that identify an item.
pub const ID_FIELDS: &[&str] = &["id", "uuid", "guid", "sid"];
