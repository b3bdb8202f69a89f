//! Notices a filter that is `undefined`, which leaves it out and so matches everything.

use stator_bundle::arguments::parameter_named;
use stator_bundle::plan::CallPlan;
use stator_bundle::plan::names::PRESENTATION_PARAMS;
use stator_bundle::text::{clip, squash};
use stator_bundle::{Category, Location, Operation};

/// Objects of a write that choose what it applies to.
const SELECTORS: [&str; 6] = ["where", "filter", "filters", "query", "selector", "conditions"];

/// A warning for each of the `absent` arguments that would have narrowed the call.
pub(crate) fn undefined_filters(
    operation: &Operation,
    plan: &CallPlan,
    absent: &[Vec<String>],
) -> Vec<String> {
    let is_filter = |path: &&Vec<String>| {
        let Some((name, parents)) = path.split_last() else { return false };
        let is_selected = parents.iter().any(|parent| SELECTORS.contains(&squash(parent).as_str()));
        let is_about_pages = |name: &String| plan.is_paging_argument(name) || squash(name).starts_with("pag");
        let is_presentation = path.iter().any(|name| PRESENTATION_PARAMS.contains(&squash(name).as_str()));
        let place = parameter_named(operation, &path[0]).map(|parameter| parameter.location);
        let is_elsewhere = matches!(place, Some(Location::Path | Location::Header | Location::Cookie))
            || ["$path", "$headers", "$cookies"].contains(&path[0].as_str());
        // In what is written, an undefined field is one that is left as it is.
        let narrows = matches!(operation.category, Category::Read | Category::Delete) || plan.pages.is_known;
        is_selected
            || (narrows
                && !is_elsewhere
                && !is_presentation
                && !name.starts_with('$')
                && !path.iter().any(is_about_pages))
            || (narrows && name == "$filter")
    };
    let warning = |path: &Vec<String>| {
        format!("`{}` is undefined, so it was left out and narrows nothing.", clip(&path.join("."), 80))
    };
    absent.iter().filter(is_filter).take(5).map(warning).collect()
}
