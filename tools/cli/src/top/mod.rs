//! `treesid top`.

mod panels;
mod rates;

use std::io::{self, IsTerminal};
use std::net::IpAddr;
use std::time::{Duration, Instant};

use anyhow::Result;
use clap::{Args, value_parser};
use ratatui::DefaultTerminal;
use ratatui::crossterm::event::{self, Event, KeyCode, KeyModifiers};
use treesid_management::Client;
use treesid_management::views::{Filter, TrafficSample};
use treesid_operator::Interrupt;

use self::panels::{Panel, draw, panels};
use self::rates::Rates;
use crate::output::Output;
use crate::tables::joined;

const KEYS: &str = " q quits; the arrows scroll the trees";
/// The first picture does not wait for a whole interval.
const FIRST_INTERVAL: Duration = Duration::from_millis(200);

#[derive(Args)]
pub struct TopArguments {
    /// The time that each rate is taken over
    #[arg(long, value_name = "N", default_value_t = 1000, value_parser = value_parser!(u64).range(50..))]
    milliseconds: u64,
    /// Print the rates once, as is done with --json and into a pipe
    #[arg(long)]
    once: bool,
    /// Only the trees of this root
    #[arg(long, value_name = "ADDRESS")]
    root: Option<IpAddr>,
    /// Only the trees with this Tree-ID
    #[arg(long, value_name = "ID")]
    tree_id: Option<u32>,
}

impl TopArguments {
    pub fn run(self, client: Client, output: Output) -> Result<()> {
        let client =
            client.filtered(Filter { root: self.root, tree_id: self.tree_id, ..Filter::default() });
        let (first, interval) = (client.traffic()?, Duration::from_millis(self.milliseconds));
        if self.once || output.json || !io::stdout().is_terminal() {
            std::thread::sleep(interval);
            return output.result(&Rates::between(&first, &client.traffic()?), |rates| {
                joined(panels(rates).iter().map(Panel::text), "\n\n")
            });
        }
        let interrupt = Interrupt::catch()?;
        std::thread::sleep(FIRST_INTERVAL.min(interval));
        let outcome = ratatui::try_init()
            .map_err(Into::into)
            .and_then(|mut terminal| watch(&mut terminal, &client, first, interval, &interrupt));
        ratatui::restore();
        outcome
    }
}

/// It outlasts a restart of the router.
fn watch(
    terminal: &mut DefaultTerminal,
    client: &Client,
    mut last: TrafficSample,
    interval: Duration,
    interrupt: &Interrupt,
) -> Result<()> {
    let (mut rates, mut footer, mut skipped, mut due) =
        (Rates::default(), String::new(), 0_usize, Instant::now());
    while !interrupt.is_raised() {
        if Instant::now() >= due {
            let sample = client.traffic();
            footer = sample.as_ref().map_or_else(|error| format!(" {error}"), |_| KEYS.into());
            rates = sample
                .ok()
                .map(|sample| {
                    Rates::between(&std::mem::replace(&mut last, sample.clone()), &sample)
                })
                .unwrap_or_default();
            due = Instant::now() + interval;
        }
        skipped = skipped.min(rates.trees.len().saturating_sub(1));
        terminal.draw(|frame| draw(frame, &panels(&rates), skipped, &footer))?;
        if event::poll(due.saturating_duration_since(Instant::now()))?
            && let Event::Key(key) = event::read()?
        {
            match key.code {
                KeyCode::Char('q') | KeyCode::Esc => break,
                KeyCode::Char('c') if key.modifiers.contains(KeyModifiers::CONTROL) => break,
                KeyCode::Down => skipped += 1,
                KeyCode::Up => skipped = skipped.saturating_sub(1),
                _ => {}
            }
        }
    }
    Ok(())
}
