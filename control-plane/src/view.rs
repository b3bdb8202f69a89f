//! A bundle as one caller sees it.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use stator_bundle::Operation;
use stator_bundle::manifest::Tool;
use stator_policy::{Guard, Subject};
use stator_script::Client;

use crate::keys::Caller;
use crate::mcp::Introduction;
use crate::sources::Active;

const MAX_VIEWS: usize = 256;

pub(crate) struct View {
    pub guard: Guard,
    pub introduction: OnceLock<Introduction>,
}

#[derive(Default)]
pub(crate) struct Views(Mutex<HashMap<Subject, Arc<View>>>);

/// Gives `read` each member's bundle, with what its view allows.
pub(crate) fn with_clients<T>(
    members: &[Active],
    views: &[Arc<View>],
    read: impl FnOnce(&[Client<'_>]) -> T,
) -> T {
    let visible: Vec<_> =
        views.iter().map(|view| |operation: &Operation| view.guard.allows(operation)).collect();
    let clients = members
        .iter()
        .zip(&visible)
        .map(|(member, visible)| Client { bundle: &member.loaded.bundle, visible });
    read(&clients.collect::<Vec<_>>())
}

impl Active {
    /// The view of each member.
    pub(crate) fn views(&self, caller: &Caller) -> Vec<Arc<View>> {
        self.members().iter().map(|member| member.view(caller)).collect()
    }

    pub(crate) fn view(&self, caller: &Caller) -> Arc<View> {
        let bundle = &self.loaded.bundle;
        let (tools, is_personal) = (bundle.manifest.offered_tools(), bundle.manifest.policy.cedar.is_some());
        // Without Cedar, callers of one role share a view.
        let personal = |text: &String| if is_personal { text.clone() } else { String::new() };
        let subject = Subject {
            id: personal(&caller.id),
            name: personal(&caller.name),
            role: caller.role,
            environment: personal(&self.environment),
            read_only: tools.contains(&Tool::ExecuteReadonlyScript)
                && !tools.iter().any(|tool| tool.can_write()),
        };
        let mut views = self.loaded.views.0.lock();
        if views.len() >= MAX_VIEWS && !views.contains_key(&subject) {
            views.clear();
        }
        let make = |subject: &Subject| {
            Arc::new(View { guard: Guard::new(bundle, subject.clone()), introduction: OnceLock::new() })
        };
        views.entry(subject).or_insert_with_key(make).clone()
    }
}
