//! The log of a process that runs until it is stopped.

use std::io::{self, IsTerminal};

use clap::{Args, ValueEnum};
use tracing::{Level, info};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::format::debug_fn;
use tracing_subscriber::prelude::*;

use crate::output::note;

/// Its line is written at every level, since supervisors and scripts wait for it.
const READY: &str = "ready";

#[derive(Clone, Copy, Args)]
pub struct LogArguments {
    /// The least severe messages to log: error, warn, info or debug
    #[arg(long, value_name = "LEVEL", default_value = "info")]
    log_level: Level,
    /// The form of each line
    #[arg(long, value_name = "FORMAT", default_value = "text")]
    log_format: Format,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Format {
    Text,
    /// An object, with fields such as `event` and `interface` beside `message`
    Json,
}

impl LogArguments {
    pub fn start(self) {
        let lines = tracing_subscriber::fmt::layer()
            .with_writer(io::stderr)
            .with_target(false)
            .log_internal_errors(false);
        // A message has all that its fields say.
        let message_only =
            debug_fn(
                |out, field, value| {
                    if field.name() == "message" { write!(out, "{value:?}") } else { Ok(()) }
                },
            );
        let lines = match self.log_format {
            Format::Text => {
                lines.with_ansi(io::stderr().is_terminal()).fmt_fields(message_only).boxed()
            }
            Format::Json => lines.json().flatten_event(true).boxed(),
        };
        tracing_subscriber::registry()
            .with(lines)
            .with(Targets::new().with_default(self.log_level).with_target(READY, Level::INFO))
            .init();
    }

    pub fn say_ready(self, text: std::fmt::Arguments) {
        match self.log_format {
            Format::Text => note(text),
            Format::Json => info!(target: READY, event = READY, "{text}"),
        }
    }
}
