//! What a script would call, as far as can be told without running it.

use stator_bundle::{Bundle, Operation};
use stator_policy::{Denial, Language};
use stator_proto::{ErrorCode, Failure};
use stator_script::{Client, Fault};

use crate::Plane;
use crate::error::Result;

/// Parsing takes memory and time in proportion to what a user sent.
pub(crate) async fn in_turn<T: Send + 'static>(
    plane: &Plane,
    read: impl FnOnce() -> T + Send + 'static,
) -> Result<T> {
    let _turn = plane.bundles.compiling.acquire().await;
    Ok(tokio::task::spawn_blocking(read).await?)
}

/// For each bundle: the operations that the script names, and those that its statements amount to.
pub(crate) fn operations<'a>(code: &str, bundles: &[&'a Bundle]) -> Vec<Vec<&'a Operation>> {
    let found = stator_script::mentions(code, bundles);
    let resolve = |(bundle, mut names): (&&'a Bundle, Vec<String>)| {
        if let Some(language) = Language::of(bundle)
            && names
                .iter()
                .filter_map(|name| bundle.operation(name))
                .any(|named| named.method == language.entry.method)
        {
            let implied = found.strings.iter().filter_map(|text| language.operations(text).ok()).flatten();
            implied.for_each(|name| names.extend((!names.contains(&name)).then_some(name)));
        }
        names.iter().filter_map(|name| bundle.operation(name)).collect()
    };
    bundles.iter().zip(found.operations.clone()).map(resolve).collect()
}

/// The check before a run.
pub(crate) fn check(code: &str, clients: &[Client<'_>]) -> Result<(), Failure> {
    stator_script::prepare(code, clients).map(drop).map_err(|rejection| {
        let code = match rejection.fault {
            Fault::Syntax => ErrorCode::Syntax,
            Fault::UnknownOperation => ErrorCode::UnknownOperation,
            Fault::InvalidArguments(_) => ErrorCode::InvalidArguments,
        };
        Failure { line: rejection.line, ..code.with(rejection.message) }
    })
}

/// The check before a run for a caller with every right, and that the script names nothing hidden.
pub(crate) fn check_exposed(code: &str, bundles: &[&Bundle]) -> Result<(), Failure> {
    let visible = |operation: &Operation| !operation.hidden;
    check(code, &bundles.iter().map(|bundle| Client { bundle, visible: &visible }).collect::<Vec<_>>())?;
    let hidden = operations(code, bundles).into_iter().flatten().find(|operation| operation.hidden);
    hidden.map_or(Ok(()), |operation| Err(denied(operation, &Denial::Hidden)))
}

pub(crate) fn denied(operation: &Operation, denial: &Denial) -> Failure {
    ErrorCode::PolicyDenied.with(format!("{} {denial}.", operation.name))
}
