//! The log, which goes to standard error, and the slow-query log.

use std::fs::File;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::sync::OnceLock;

use anyhow::{Context, Result};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;
use tracing_subscriber::{Layer, fmt};
use unnestdb_coordinator::session::SLOW_QUERY_TARGET;

const LEVELS: [&str; 5] = ["off", "error", "warn", "info", "debug"];
/// Where tonic reports a TLS handshake that it refused.
const HANDSHAKE_TARGET: &str = "tonic::transport::server::io_stream";

#[derive(Clone, Copy, clap::Args)]
#[group(skip)]
#[command(next_help_heading = "Global options")]
pub struct Options {
    /// The least severe level to log; info by default.
    #[arg(
        long = "log",
        env = "UNNEST_LOG",
        global = true,
        value_name = "LEVEL",
        ignore_case = true
    )]
    #[arg(value_parser = PossibleValuesParser::new(LEVELS).try_map(|name| name.parse::<LevelFilter>()))]
    level: Option<LevelFilter>,
    /// The form of the log's lines.
    #[arg(long, env = "UNNEST_LOG_FORMAT", global = true, value_name = "FORMAT")]
    #[arg(value_enum, default_value_t)]
    log_format: Format,
}

#[derive(Clone, Copy, Default, PartialEq, clap::ValueEnum)]
enum Format {
    #[default]
    Text,
    Json,
}

static STARTED_WITH: OnceLock<Options> = OnceLock::new();

pub fn is_json() -> bool {
    STARTED_WITH.get().is_some_and(|options| options.log_format == Format::Json)
}

/// The flags that make a child process log as this one does. By default it logs only problems,
/// since this one reports its progress.
pub fn flags_for_child() -> [String; 2] {
    let level = STARTED_WITH.get().and_then(|options| options.level);
    let format = if is_json() { "json" } else { "text" };
    [format!("--log={}", level.unwrap_or(LevelFilter::WARN)), format!("--log-format={format}")]
}

/// Slow statements go to `slow_query_log` if there is one, and otherwise with the rest.
pub fn start(options: Options, slow_query_log: Option<&Path>) -> Result<()> {
    let level = options.level.unwrap_or(LevelFilter::INFO);
    // Below warnings, other crates log the traffic itself, credentials and all. A target is a
    // prefix, and the names of all our crates start with this one's.
    let targets = Targets::new()
        .with_default(level.min(LevelFilter::WARN))
        .with_target(env!("CARGO_CRATE_NAME"), level)
        .with_target(HANDSHAKE_TARGET, level)
        // It warns of every heartbeat to a node that is down.
        .with_target("openraft", LevelFilter::OFF)
        .with_target(
            SLOW_QUERY_TARGET,
            if slow_query_log.is_some() { LevelFilter::OFF } else { level },
        );
    // Reporting a closed standard error on standard error would panic.
    let main = fmt::layer().with_writer(std::io::stderr).log_internal_errors(false);
    let main = match options.log_format {
        Format::Text => main.boxed(),
        Format::Json => main.json().flatten_event(true).boxed(),
    };
    let slow = slow_query_log.map(open).transpose()?.map(|file| {
        let only_slow = Targets::new().with_target(SLOW_QUERY_TARGET, LevelFilter::INFO);
        fmt::layer().with_writer(file).json().flatten_event(true).with_filter(only_slow)
    });
    tracing_subscriber::registry().with(main.with_filter(targets)).with(slow).init();
    STARTED_WITH.get_or_init(|| options);
    Ok(())
}

fn open(path: &Path) -> Result<File> {
    let file = File::options().append(true).create(true).mode(0o600).open(path);
    file.with_context(|| format!("cannot open {}", path.display()))
}
