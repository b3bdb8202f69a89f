//! `naming: short`: names without what an operationId repeats.
//!
//! A name depends on its own operation alone, unless another would get the same. Then neither gets it,
//! so that a name never passes from one operation to another.

use std::collections::{BTreeSet, HashMap, HashSet};

use stator_bundle::Operation;

use super::proposal::{Proposal, propose};
use super::{camel, count, parts};

/// The short name of each operation. Its present name is the last resort.
pub(super) fn short_names(operations: &[Operation]) -> Vec<String> {
    let proposals: Vec<Proposal> = operations.iter().map(propose).collect();
    let namespaces = namespaces(&proposals);
    let candidate = |at: usize, round: usize| {
        let proposal = &proposals[at];
        let namespace = namespaces.get(proposal.scope.as_slice())?;
        let name = format!("{namespace}.{}", camel(proposal.members.get(round)?.clone())?);
        (name.len() <= operations[at].name.len()).then_some(name)
    };
    // Scripts and patterns can use all of these, so none may come to mean another operation.
    let mut owners: HashMap<&str, usize> = HashMap::new();
    for (at, operation) in operations.iter().enumerate() {
        owners.extend(operation.operation_id.as_deref().map(|id| (id, at)));
    }
    for (at, operation) in operations.iter().enumerate() {
        owners.insert(&operation.name, at);
    }
    let mut names: Vec<String> = operations.iter().map(|operation| operation.name.clone()).collect();
    let mut waiting: Vec<usize> = (0..operations.len()).collect();
    let mut used = HashSet::new();
    let rounds = proposals.iter().map(|proposal| proposal.members.len()).max().unwrap_or(0);
    for round in 0..rounds {
        let wanted: Vec<Option<String>> = waiting.iter().map(|at| candidate(*at, round)).collect();
        let counts = count(wanted.iter().flatten());
        let mut unsettled = Vec::new();
        for (at, wanted) in waiting.into_iter().zip(&wanted) {
            let is_free = |name: &&String| {
                counts[name] == 1
                    && !used.contains(*name)
                    && owners.get(name.as_str()).is_none_or(|owner| *owner == at)
            };
            match wanted.as_ref().filter(is_free) {
                Some(name) => names[at].clone_from(name),
                None => unsettled.push(at),
            }
        }
        used.extend(wanted.into_iter().flatten());
        waiting = unsettled;
    }
    names
}

/// For each scope, its shortest ending that no other scope has.
fn namespaces(proposals: &[Proposal]) -> HashMap<&[String], String> {
    let scopes: BTreeSet<&[String]> = proposals.iter().map(|proposal| proposal.scope.as_slice()).collect();
    let endings = |scope: &[String]| -> Vec<String> {
        (0..scope.len()).rev().filter_map(|from| camel(parts(&scope[from..].join(" ")))).collect()
    };
    let all: Vec<String> = scopes.iter().flat_map(|scope| endings(scope)).collect();
    let counts = count(all.iter());
    let mut namespaces = HashMap::new();
    for scope in scopes {
        let endings = endings(scope);
        let chosen = endings.iter().find(|ending| counts[ending] == 1).or(endings.last());
        namespaces.extend(chosen.map(|name| (scope, name.clone())));
    }
    namespaces
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each line is a method, a path, and perhaps an operationId and a tag.
    fn shorten(lines: &[&str]) -> Vec<String> {
        let mut operations = Vec::new();
        for line in lines {
            let mut words = line.splitn(4, ' ').map(str::to_owned);
            operations.push(Operation {
                method: words.next().unwrap(),
                path: words.next().unwrap(),
                operation_id: words.next(),
                tags: words.collect(),
                ..Operation::default()
            });
        }
        crate::names::assign(&mut operations, &[], &mut Vec::new());
        short_names(&operations)
    }

    #[test]
    fn each_style_of_operation_id_is_shortened() {
        for (line, name) in [
            ("GET /api/v1/bins/{bin_id} read_bin_api_v1_bins__bin_id__get bins", "bins.readBin"),
            ("POST /v1/refunds PostRefunds", "refunds.create"),
            ("POST /v1/refunds/{refund} PostRefundsRefund", "refunds.update"),
            ("POST /v1/refunds/{refund}/cancel PostRefundsRefundCancel", "refunds.cancel"),
            ("GET /v1/yard/gates/{gate}/locks", "yardGates.listLocks"),
            ("DELETE /v1/gates/{gate}/locks/{id}", "gates.deleteLock"),
            (
                "DELETE /api/v1/namespaces/{namespace}/pods/{name} deleteCoreV1NamespacedPod core_v1",
                "pods.delete",
            ),
            ("GET /api/v1/loadbays/{name}/status readYardV1LoadBayStatus yard_v1", "loadBays.readStatus"),
            ("GET /sites/{site}/docks depot.sites.docks.list sites", "docks.list"),
            ("POST /sites/{id}/gates gates-for-a-site-create-a-gate Gates for a Site", "gates.create"),
            ("DELETE /gates/all deleteGates gates", "gates.deleteGates"),
            ("GET /gates/{id}/keys getGateKeys gates", "gates.getKeys"),
        ] {
            assert_eq!(shorten(&[line]), [name], "{line}");
        }
    }

    #[test]
    fn resources_of_one_name_are_told_apart_by_their_parents() {
        let names = shorten(&[
            "GET /sites/{id}/docks depot.sites.docks.list sites",
            "GET /ships/{id}/docks depot.ships.docks.list ships",
            "POST /ships/{id}/docks depot.ships.docks.create ships",
        ]);
        assert_eq!(names, ["sitesDocks.list", "shipsDocks.list", "shipsDocks.create"]);
    }

    #[test]
    fn a_short_name_is_never_another_operation_s_name() {
        let names = shorten(&["GET /gates/{id} getGate gates", "GET /gates gates_get gates"]);
        assert_eq!(names, ["gates.getGate", "gates.get"]);
    }
}
