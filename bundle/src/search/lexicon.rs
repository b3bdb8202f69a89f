//! General English and API vocabulary. Nothing here is about any one API.

/// What a verb asks for.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(super) enum Action {
    List,
    Read,
    Create,
    Update,
    Delete,
    /// Some other order, which is probably not a read.
    Act,
}

pub(super) const ACTIONS: &[(Action, &str)] = &[
    (Action::List, "list enumerate browse search find query filter all every which who"),
    (
        Action::Read,
        "get fetch retrieve read show view inspect describe lookup look see check display what how when whether",
    ),
    (Action::Create, "create add new make insert register post generate provision submit"),
    (Action::Update, "update edit modify change set patch put replace rename adjust alter configure"),
    (Action::Delete, "delete remove destroy erase drop purge discard wipe unregister"),
];

pub(super) const STOP_WORDS: &str = "a about after all also am an and any are as at be been before being but by can \
    could did do does each every for from give had has have he her him his how i if in into is it its just let like \
    many may me much must my need of on one or our please s she should so some t tell than that the their them then \
    there these they this those to us want was we were what when where whether which while who whom whose why will \
    with would you your";

/// After one of these, the first word of a query is a verb.
pub(super) const OBJECT_STARTS: &str =
    "a an the my our their this that these those all every some someone something it them up out off";

/// Parameters that take words to look for.
pub(super) const TEXT_PARAMETERS: &[&str] =
    &["q", "query", "search", "searchterm", "searchtext", "keyword", "keywords", "term"];

/// Words that people and API authors use for one another.
pub(super) const RELATED: &[&str] = &[
    "cancel abort terminate stop end void",
    "stop halt kill shutdown terminate",
    "start begin launch run trigger execute",
    "restart reboot reload",
    "pause suspend freeze hold",
    "resume unpause continue reactivate",
    "enable activate",
    "disable deactivate",
    "copy clone duplicate fork",
    "move transfer migrate",
    "send post deliver dispatch",
    "upload import attach",
    "download export",
    "verify validate check confirm",
    "approve accept confirm",
    "reject decline deny refuse",
    "block ban deny",
    "revoke invalidate expire",
    "restore recover undelete revert rollback",
    "clear purge flush prune clean",
    "link connect attach associate assign bind",
    "unlink disconnect detach unassign",
    "subscribe follow watch",
    "search find lookup query",
    "buy purchase order",
    "rotate roll regenerate renew refresh reset",
    "merge combine",
    "login signin authenticate auth",
    "logout signout",
    "user member person people someone",
    "customer client",
    "organization org company",
    "team group",
    "me current authenticated self own",
    "permission access privilege role",
    "credential token key secret password",
    "setting config configuration preference option",
    "image picture photo",
    "video clip",
    "audio sound voice speech",
    "file document attachment",
    "folder directory",
    "message text sms",
    "email mail",
    "comment note remark reply",
    "tag label",
    "category genre",
    "notification alert",
    "webhook callback hook",
    "log history audit event",
    "statistic stats metric analytics usage",
    "status state health",
    "detail info information metadata",
    "error failure",
    "issue ticket bug",
    "job task",
    "repository repo",
    "database db",
    "application app",
    "environment env",
    "certificate cert ssl tls",
    "domain hostname",
    "version revision release",
    "backup snapshot",
    "storage disk volume",
    "machine server host node instance",
    "price cost fee",
    "invoice bill",
    "payment charge pay",
    "limit quota",
    "count number total",
    "latest newest recent last",
    "similar related alike",
    "bulk batch multiple several",
    "phone telephone",
    "location place address",
];
