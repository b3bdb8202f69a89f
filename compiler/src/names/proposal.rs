//! What one operation could be called, for each way in which generators write an operationId.

use stator_bundle::Operation;
use stator_bundle::text::squash;

use super::{is_version, parts, segments};

/// Longer operationIds and deeper scopes are not written by people, and would be slow to compare.
const MAX_WORDS: usize = 64;
const MAX_SCOPE: usize = 12;
const VERBS: [&str; 16] = [
    "add", "create", "delete", "edit", "fetch", "get", "list", "patch", "post", "put", "read", "remove",
    "replace", "search", "set", "update",
];

pub(super) struct Proposal {
    /// What it acts on, outermost first. The namespace is as much of the end as is needed.
    pub scope: Vec<String>,
    /// The words of each method name that would do, the best first.
    pub members: Vec<Vec<String>>,
}

pub(super) fn propose(operation: &Operation) -> Proposal {
    let id = operation.operation_id.as_deref().unwrap_or_default();
    let words = parts(id);
    if words.len() > MAX_WORDS {
        return Proposal { scope: Vec::new(), members: Vec::new() };
    }
    if is_only_the_route(operation, id) {
        return from_route(operation);
    }
    before_route(operation, &words)
        .or_else(|| from_dotted(id))
        .or_else(|| from_versioned_group(operation, &words))
        .unwrap_or_else(|| from_words(operation))
}

fn path_of(operation: &Operation) -> &str {
    operation.path.split(['?', '#']).next().unwrap_or_default()
}

/// The segments of the path, without the `/api/v1` that all share.
fn telling_segments(operation: &Operation) -> Vec<&str> {
    segments(path_of(operation)).skip_while(|segment| *segment == "api" || is_version(segment)).collect()
}

fn is_only_the_route(operation: &Operation, id: &str) -> bool {
    let id = squash(id);
    let Some(rest) = id.strip_prefix(&operation.method.to_lowercase()) else { return id.is_empty() };
    rest == squash(path_of(operation)) || rest == squash(&telling_segments(operation).concat())
}

/// `PostRefunds`, or no operationId at all: the method and the path say what it does.
fn from_route(operation: &Operation) -> Proposal {
    let segments = telling_segments(operation);
    let is_fixed = |segment: &&str| !segment.contains('{');
    let leading = segments.iter().copied().take_while(is_fixed).count();
    let resource = segments[..leading].iter().position(|segment| is_plural(segment));
    let (resource, below) = segments.split_at(resource.map_or(leading.min(1), |at| at + 1));
    let mut nouns: Vec<String> = below.iter().copied().filter(is_fixed).flat_map(parts).collect();
    let last = segments.last().copied().unwrap_or_default();
    let on_item = !is_fixed(&last);
    let on_list = !on_item && is_plural(last);
    let verb = match operation.method.as_str() {
        "GET" if on_list => "list",
        "POST" if on_list => "create",
        "POST" if on_item => "update",
        // The last segment is the verb, as in `/refunds/{id}/cancel`.
        "POST" if !nouns.is_empty() => "",
        "PATCH" => "update",
        method => method,
    };
    if (on_item || verb == "create")
        && let Some(noun) = nouns.last_mut()
    {
        *noun = singular(noun);
    }
    let with_verb = |verb: &str| [parts(verb), nouns.clone()].concat();
    let mut exact = parts(&operation.method);
    exact.extend(below.iter().flat_map(|segment| parts(&segment.replace('{', " by "))));
    let scope = if resource.is_empty() { operation.namespace().to_owned() } else { resource.join(" ") };
    Proposal { scope: vec![scope], members: vec![with_verb(verb), with_verb(&operation.method), exact] }
}

/// FastAPI's `read_bin_api_v1_bins__bin_id__get`: a function's name, the path and the method.
fn before_route(operation: &Operation, words: &[String]) -> Option<Proposal> {
    let route = squash(&format!("{}{}", path_of(operation), operation.method));
    let length = (1..words.len()).find(|at| squash(&words[*at..].concat()) == route)?;
    let own = &words[..length];
    let members = vec![own.to_vec(), [own, &parts(&operation.method)].concat()];
    Some(Proposal { scope: vec![operation.namespace().to_owned()], members })
}

/// `depot.sites.docks.list`: resources inside each other, and then the method.
fn from_dotted(id: &str) -> Option<Proposal> {
    let (resources, method) = id.rsplit_once('.')?;
    let mut scope: Vec<String> = resources.split('.').map(str::to_owned).collect();
    // OData names the type after its collection: `users.user.ListUser`.
    scope.dedup_by(|later, earlier| same_noun(later, earlier));
    let words = parts(method);
    let resource = parts(scope.last()?);
    let is_usable =
        |words: &[String]| words.first().is_some_and(|word| word.starts_with(char::is_alphabetic));
    // `Get.Count.users` has its verb first.
    let starts_with_verb = scope.len() > 1 && scope[0].eq_ignore_ascii_case("get");
    if scope.len() > MAX_SCOPE || starts_with_verb || !is_usable(&words) || !is_usable(&resource) {
        return None;
    }
    Some(Proposal { members: vec![without_noun(&words, &resource), words], scope })
}

/// `deleteCoreV1NamespacedPod` under the tag `core_v1`. The tag names no resource, so the path has to.
fn from_versioned_group(operation: &Operation, words: &[String]) -> Option<Proposal> {
    let group = parts(operation.namespace());
    let (version, name) = group.split_last().filter(|(version, _)| is_version(version))?;
    let (verb, rest) = words.split_first()?;
    let spelt = squash(&group.concat());
    let repeated = (1..=rest.len()).find(|count| squash(&rest[..*count].concat()) == spelt)?;
    let rest = &rest[repeated..];
    for segment in segments(path_of(operation)).filter(|segment| !segment.contains('{')) {
        let Some((from, to)) = find_noun(rest, segment) else { continue };
        let others = [std::slice::from_ref(verb), &rest[..from], &rest[to..]].concat();
        let mut fewer = others.clone();
        fewer.retain(|word| word != "Namespaced");
        // The path has the plural, and the operationId shows where its words begin.
        let leading = &rest[from..to - 1];
        let ending: String = squash(segment).chars().skip(leading.concat().chars().count()).collect();
        let resource = format!("{} {ending}", leading.join(" "));
        return Some(Proposal {
            scope: vec![name.join(" "), version.clone(), resource],
            members: vec![fewer, others],
        });
    }
    let member = [std::slice::from_ref(verb), rest].concat();
    Some(Proposal { scope: vec![operation.namespace().to_owned()], members: vec![member] })
}

/// The run of `words` that spells `noun`.
fn find_noun(words: &[String], noun: &str) -> Option<(usize, usize)> {
    let mut runs = (0..words.len()).flat_map(|from| (from + 1..=words.len()).map(move |to| (from, to)));
    runs.find(|(from, to)| same_noun(&words[*from..*to].concat(), noun))
}

/// Any other: the present name, less articles and the words that its namespace has already.
fn from_words(operation: &Operation) -> Proposal {
    let without_articles = |text: &str| {
        let mut words = parts(text);
        let last = words.pop();
        words.retain(|word| !["a", "an", "the"].contains(&word.to_lowercase().as_str()));
        words.extend(last);
        words
    };
    let mut namespace = without_articles(operation.namespace());
    // A version of the API, as in `Api20100401Call`.
    if namespace.len() > 1
        && namespace[0].strip_prefix("api").is_some_and(|rest| !rest.is_empty() && is_version(rest))
    {
        namespace.remove(0);
    }
    let whole = without_articles(operation.member());
    let is_repeated = |word: &String| namespace.iter().any(|own| own.eq_ignore_ascii_case(word));
    let verb = whole.iter().position(|word| VERBS.contains(&word.to_lowercase().as_str()));
    let start = verb.filter(|at| whole[..*at].iter().all(is_repeated)).unwrap_or(0);
    let words = whole[start..].to_vec();
    // "DNS records for a zone" are DNS records, unless something else has them too.
    let (resource, owner) = match namespace.iter().position(|word| word == "For") {
        Some(at) if at > 0 && at + 1 < namespace.len() => (&namespace[..at], Some(&namespace[at + 1..])),
        _ => (namespace.as_slice(), None),
    };
    let scope = owner.into_iter().chain([resource]).map(|words| words.join(" ")).collect();
    Proposal { scope, members: vec![without_noun(&words, resource), words, whole] }
}

/// `words` without the end of `resource`, where that follows their verb.
fn without_noun(words: &[String], resource: &[String]) -> Vec<String> {
    let Some((verb, rest)) = words.split_first() else { return Vec::new() };
    let takes_many = ["list", "search"].contains(&verb.to_lowercase().as_str());
    for length in (1..=rest.len().min(resource.len())).rev() {
        let noun = rest[..length].concat();
        // `deleteUsers` must not read like `deleteUser`.
        let keeps_meaning = takes_many || !is_plural(&noun);
        if keeps_meaning && same_noun(&noun, &resource[resource.len() - length..].concat()) {
            return [std::slice::from_ref(verb), &rest[length..]].concat();
        }
    }
    words.to_vec()
}

fn same_noun(a: &str, b: &str) -> bool {
    let a = squash(a);
    let b = squash(b);
    let is_plural_of = |many: &str, one: &str| singular(many) == one || many.strip_suffix('s') == Some(one);
    a == b || is_plural_of(&a, &b) || is_plural_of(&b, &a)
}

fn is_plural(word: &str) -> bool {
    word.ends_with('s') && !["ss", "us", "is"].iter().any(|ending| word.ends_with(ending))
}

fn singular(word: &str) -> String {
    let endings = [("ies", "y"), ("sses", "ss"), ("tuses", "tus"), ("xes", "x"), ("ches", "ch"), ("s", "")];
    let changed = endings.iter().find_map(|(many, one)| Some(format!("{}{one}", word.strip_suffix(many)?)));
    changed.filter(|_| is_plural(word)).unwrap_or_else(|| word.to_owned())
}
