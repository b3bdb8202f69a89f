//! Carries one trace across processes, as W3C `traceparent` text.

use std::collections::HashMap;

use opentelemetry::global::get_text_map_propagator;
use tracing::Span;
use tracing_opentelemetry::OpenTelemetrySpanExt;

/// The target of every span. It is on only when traces are exported, so that spans otherwise cost nothing.
pub const TARGET: &str = "spans";
/// The header's name.
pub const HEADER: &str = "traceparent";

/// The current span's place in its trace, if it has one.
pub fn traceparent() -> Option<String> {
    let (span, mut fields) = (Some(Span::current()).filter(|span| !span.is_disabled())?, HashMap::new());
    get_text_map_propagator(|propagator| propagator.inject_context(&span.context(), &mut fields));
    fields.remove(HEADER)
}

/// Makes `span` part of the trace that `traceparent` names.
pub fn continue_from(span: &Span, traceparent: Option<&str>) {
    if let Some(parent) = traceparent.filter(|parent| !span.is_disabled() && !parent.is_empty()) {
        let fields = HashMap::from([(HEADER.to_owned(), parent.to_owned())]);
        let _ = span.set_parent(get_text_map_propagator(|propagator| propagator.extract(&fields)));
    }
}
