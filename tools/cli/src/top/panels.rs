//! The four tables of `top`, on a screen or as text.

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::style::Stylize;
use ratatui::text::Line;
use ratatui::widgets::{Block, Row, Table};

use super::rates::{Rate, Rates};
use crate::tables::{row, table};

/// More than any screen has.
const MAX_TREES: usize = 500;

pub struct Panel {
    title: String,
    /// As for [`table`].
    headings: &'static [&'static str],
    /// Each with whether it tells of drops.
    rows: Vec<(Vec<String>, bool)>,
}

fn scaled(value: f64) -> String {
    let unit = [(1e9, "G"), (1e6, "M"), (1e3, "k")].into_iter().find(|(size, _)| value >= *size);
    unit.map_or(format!("{value:.0}"), |(size, unit)| format!("{:.1}{unit}", value / size))
}

fn flow(received: Rate, sent: Rate, last: f64) -> Vec<String> {
    [received.packets, received.bits, sent.packets, sent.bits, last].map(scaled).into()
}

pub fn panels(rates: &Rates) -> [Panel; 4] {
    let trees = rates.trees.iter().take(MAX_TREES).map(|tree| {
        (
            [
                row![tree.root, tree.tree_id, tree.instance_id, tree.sid],
                flow(tree.received, tree.sent, tree.delivered.packets),
            ]
            .concat(),
            false,
        )
    });
    let ports = rates.interfaces.iter().map(|port| {
        (
            [row![port.name], flow(port.received, port.sent, port.dropped)].concat(),
            port.dropped > 0.0,
        )
    });
    let workers = rates.workers.iter().map(|worker| {
        (
            [
                row![format!("core {}", worker.core)],
                flow(worker.received, worker.sent, worker.dropped),
            ]
            .concat(),
            worker.dropped > 0.0,
        )
    });
    let in_xdp = (row!["in XDP", scaled(rates.in_xdp), "", "", "", ""], false);
    let drops = rates.drops.iter().map(|drop| {
        (row![drop.interface, drop.reason, scaled(drop.packets), drop.total], drop.packets > 0.0)
    });
    let panel = |title: &str, headings, rows| Panel { title: title.into(), headings, rows };
    [
        panel(
            &format!("Trees with traffic: {}", rates.trees.len()),
            &[
                "ROOT",
                ">TREE",
                ">INSTANCE",
                "SID",
                ">IN PPS",
                ">IN BIT/S",
                ">OUT PPS",
                ">OUT BIT/S",
                ">DELIVERED",
            ],
            trees.collect(),
        ),
        panel(
            "Interfaces",
            &["NAME", ">IN PPS", ">IN BIT/S", ">OUT PPS", ">OUT BIT/S", ">DROPS/S"],
            ports.collect(),
        ),
        panel(
            "Workers",
            &["WORKER", ">IN PPS", ">IN BIT/S", ">OUT PPS", ">OUT BIT/S", ">DROPS/S"],
            workers.chain([in_xdp]).collect(),
        ),
        panel("Drops", &["INTERFACE", "REASON", ">DROPS/S", ">TOTAL"], drops.collect()),
    ]
}

impl Panel {
    pub fn text(&self) -> String {
        format!(
            "{}\n{}",
            self.title,
            table(self.headings, self.rows.iter().map(|(cells, _)| cells.clone()))
        )
    }

    fn draw(&self, frame: &mut Frame, area: Rect, skipped: usize) {
        let aligned = |cells: &[String]| {
            let line = |(cell, heading): (&String, &&str)| {
                if heading.starts_with('>') {
                    Line::from(cell.clone()).right_aligned()
                } else {
                    cell.clone().into()
                }
            };
            Row::new(cells.iter().zip(self.headings).map(line))
        };
        let headings: Vec<_> = self
            .headings
            .iter()
            .map(|heading| heading.trim_start_matches('>').to_owned())
            .collect();
        let width = |column: usize| {
            self.rows
                .iter()
                .map(|(cells, _)| &cells[column])
                .chain([&headings[column]])
                .map(String::len)
                .max()
                .unwrap_or(0) as u16
        };
        let rows = self.rows.iter().skip(skipped).map(|(cells, has_drops)| {
            if *has_drops { aligned(cells).red() } else { aligned(cells) }
        });
        let table =
            Table::new(rows, (0..headings.len()).map(width)).header(aligned(&headings).bold());
        frame
            .render_widget(table.block(Block::bordered().title(format!(" {} ", self.title))), area);
    }
}

/// The first `skipped` trees are scrolled out of sight.
pub fn draw(frame: &mut Frame, panels: &[Panel; 4], skipped: usize, footer: &str) {
    let [trees, others @ ..] = panels;
    let share = frame.area().height / 4;
    let heights = others.iter().map(|panel| {
        Constraint::Length((panel.rows.len().min(share.into()) as u16 + 3).min(share.max(5)))
    });
    let areas = Layout::vertical(
        [Constraint::Fill(1)].into_iter().chain(heights).chain([Constraint::Length(1)]),
    )
    .split(frame.area());
    trees.draw(frame, areas[0], skipped);
    others.iter().zip(&areas[1..]).for_each(|(panel, area)| panel.draw(frame, *area, 0));
    frame.render_widget(Line::from(footer).dim(), areas[4]);
}
