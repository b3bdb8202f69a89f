//! Logs on stderr, metrics for Prometheus, and all three signals over OTLP when `OTEL_*` asks for it.

use std::io::IsTerminal;

use anyhow::Result;
use opentelemetry::trace::TracerProvider;
use opentelemetry_otlp::{LogExporter, MetricExporter, SpanExporter};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::logs::SdkLoggerProvider;
use opentelemetry_sdk::metrics::SdkMeterProvider;
use opentelemetry_sdk::propagation::TraceContextPropagator;
use opentelemetry_sdk::trace::SdkTracerProvider;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::Layer;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::SubscriberExt;

use crate::settings::{misconfigured, variable};
use crate::threads::Pool;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum LogFormat {
    Text,
    Json,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Logs")]
pub(crate) struct Logging {
    /// error, warn, info, debug or trace. With this or JSON, every run is logged
    #[arg(long, short, env = "STATOR_LOG_LEVEL", value_name = "LEVEL")]
    log_level: Option<LevelFilter>,
    /// How log lines are written to stderr
    #[arg(long, env = "STATOR_LOG_FORMAT", value_name = "FORMAT", default_value = "text")]
    log_format: LogFormat,
}

/// Dropping it sends what is still waiting.
pub(crate) struct Telemetry {
    registry: prometheus::Registry,
    meters: SdkMeterProvider,
    tracers: Option<SdkTracerProvider>,
    loggers: Option<SdkLoggerProvider>,
    /// Carries gRPC, since the last export blocks what may be the command's only thread.
    _grpc: Option<Pool>,
}

/// Whether `signal` goes out over gRPC or over HTTP. Nothing, if it is not exported.
fn uses_grpc(signal: &str) -> Result<Option<bool>> {
    let setting = |name: &str| {
        Ok::<_, anyhow::Error>(
            variable::<String>(&format!("OTEL_EXPORTER_OTLP_{signal}_{name}"))?
                .or(variable(&format!("OTEL_EXPORTER_OTLP_{name}"))?),
        )
    };
    let is =
        |name: &str, value: &str| std::env::var(name).is_ok_and(|given| given.eq_ignore_ascii_case(value));
    if setting("ENDPOINT")?.is_none()
        || is("OTEL_SDK_DISABLED", "true")
        || is(&format!("OTEL_{signal}_EXPORTER"), "none")
    {
        return Ok(None);
    }
    match setting("PROTOCOL")?.as_deref() {
        None | Some("http/protobuf") => Ok(Some(false)),
        Some("grpc") => Ok(Some(true)),
        Some(_) => Err(misconfigured("OTEL_EXPORTER_OTLP_PROTOCOL", "it must be grpc or http/protobuf")),
    }
}

macro_rules! exporter {
    ($exporter:ident, $signal:literal) => {
        uses_grpc($signal)?
            .map(|grpc| {
                if grpc {
                    $exporter::builder().with_tonic().build()
                } else {
                    $exporter::builder().with_http().build()
                }
            })
            .transpose()
            .map_err(|error| misconfigured("OTEL_EXPORTER_OTLP_ENDPOINT", error))?
    };
}

impl Logging {
    pub(crate) fn start(&self, service: &'static str, default: LevelFilter) -> Result<Telemetry> {
        let protocols = [uses_grpc("METRICS")?, uses_grpc("TRACES")?, uses_grpc("LOGS")?];
        let grpc = protocols.contains(&Some(true)).then(|| Pool::new(1)).transpose()?;
        let entered = grpc.as_ref().map(|pool| pool.handle.enter());
        let name = variable("OTEL_SERVICE_NAME")?.unwrap_or_else(|| service.to_owned());
        let (resource, registry) =
            (Resource::builder().with_service_name(name).build(), prometheus::Registry::new());
        let scraped = opentelemetry_prometheus::exporter()
            .with_registry(registry.clone())
            .without_target_info()
            .build()?;
        let meters = SdkMeterProvider::builder().with_resource(resource.clone()).with_reader(scraped);
        let meters = exporter!(MetricExporter, "METRICS")
            .into_iter()
            .fold(meters, |meters, exporter| meters.with_periodic_exporter(exporter))
            .build();
        let tracers = exporter!(SpanExporter, "TRACES").map(|to| {
            SdkTracerProvider::builder().with_resource(resource.clone()).with_batch_exporter(to).build()
        });
        let loggers = exporter!(LogExporter, "LOGS")
            .map(|to| SdkLoggerProvider::builder().with_resource(resource).with_batch_exporter(to).build());
        drop(entered);
        opentelemetry::global::set_meter_provider(meters.clone());
        opentelemetry::global::set_text_map_propagator(TraceContextPropagator::new());

        let level = self.log_level.unwrap_or(default);
        let every_run = self.log_level.is_some() || self.log_format == LogFormat::Json || loggers.is_some();
        // At their detailed levels, libraries log headers and message bodies.
        let ours = Targets::new()
            .with_target("stator", level)
            .with_target("stator::runs", if every_run { level } else { LevelFilter::OFF });
        let lines = tracing_subscriber::fmt::layer().with_writer(std::io::stderr).with_target(false);
        let lines = match self.log_format {
            LogFormat::Text => lines.with_ansi(std::io::stderr().is_terminal()).boxed(),
            LogFormat::Json => lines.json().flatten_event(true).boxed(),
        };
        let mut layers =
            vec![lines.with_filter(ours.clone().with_default(level.min(LevelFilter::ERROR))).boxed()];
        layers.extend(tracers.as_ref().map(|tracers| {
            let spans = tracing_opentelemetry::layer()
                .with_tracer(tracers.tracer("stator"))
                .with_location(false)
                .with_threads(false);
            spans
                .with_filter(Targets::new().with_target(stator_proto::trace::TARGET, LevelFilter::INFO))
                .boxed()
        }));
        layers.extend(loggers.as_ref().map(|to| {
            opentelemetry_appender_tracing::layer::OpenTelemetryTracingBridge::new(to)
                .with_filter(ours)
                .boxed()
        }));
        // Without the bridge from `log`, whose probes make a filtered layer drop the event after them.
        tracing::subscriber::set_global_default(tracing_subscriber::registry().with(layers))?;
        Ok(Telemetry { registry, meters, tracers, loggers, _grpc: grpc })
    }
}

impl Telemetry {
    /// Gives the metrics in Prometheus's text format.
    pub(crate) fn scraper(&self) -> impl Fn() -> String + Clone + Send + Sync + use<> {
        let registry = self.registry.clone();
        move || prometheus::TextEncoder::new().encode_to_string(&registry.gather()).unwrap_or_default()
    }

    pub(crate) fn routes(&self) -> axum::Router {
        let scrape = self.scraper();
        axum::Router::new().route("/metrics", axum::routing::get(async move || scrape()))
    }
}

impl Drop for Telemetry {
    fn drop(&mut self) {
        let _ = self.tracers.as_ref().map(SdkTracerProvider::shutdown);
        let _ = self.loggers.as_ref().map(SdkLoggerProvider::shutdown);
        let _ = self.meters.shutdown();
    }
}
