//! The veth results as an SVG bar chart.

use crate::report::{Dut, Measured, Report, Summary};

const WIDTH: usize = 760;
const BARS_LEFT: f64 = 150.0;
const BARS_WIDTH: f64 = 520.0;
const ROW: usize = 18;

fn color(contender: Dut) -> &'static str {
    match contender {
        Dut::Xdp => "#0b6e4f",
        Dut::Workers => "#5fb49c",
        Dut::BareLoop => "#9aa0a6",
        Dut::OpenVswitch => "#d08c3c",
        Dut::BareXdp => "#5f6368",
    }
}

fn text(x: f64, y: usize, attributes: &str, content: &str) -> String {
    format!(
        "<text x=\"{x:.0}\" y=\"{y}\"{attributes}>{}</text>\n",
        content.replace('&', "&amp;").replace('<', "&lt;")
    )
}

/// Bars are medians, and the line across each spans its rounds.
pub fn chart(report: &Report) -> String {
    let all = report.cases.iter().flat_map(|case| &case.results);
    let scale = BARS_WIDTH / all.map(|result| result.copies_per_second.max).fold(1.0, f64::max);
    let (machine, mut y) = (&report.machine, 44);
    let mut body = text(
        16.0,
        24,
        " font-size=\"15\" font-weight=\"bold\"",
        "Millions of copies a second on one core, over veth",
    );
    body += &text(
        16.0,
        y,
        " fill=\"#555\"",
        &format!(
            "Median and range of {} rounds. {}, Linux {}.",
            report.rounds, machine.cpu, machine.kernel
        ),
    );
    for case in &report.cases {
        y += ROW + 12;
        body += &text(16.0, y, " font-weight=\"bold\"", &case.case.to_string());
        for Measured {
            contender,
            copies_per_second: Summary { median, min, max, .. },
            sender_bound,
            ..
        } in &case.results
        {
            y += ROW;
            let [from, to] = [min, max].map(|rate| BARS_LEFT + rate * scale);
            body += &text(BARS_LEFT - 8.0, y, " text-anchor=\"end\"", &contender.to_string());
            body += &format!(
                "<rect x=\"{BARS_LEFT}\" y=\"{}\" width=\"{:.1}\" height=\"14\" fill=\"{}\"/>\n",
                y - 11,
                median * scale,
                color(*contender)
            );
            body += &format!("<path d=\"M{from:.1} {}H{to:.1}\" stroke=\"#222\"/>\n", y - 4);
            body += &text(
                to + 6.0,
                y,
                "",
                &format!("{:.2}{}", median / 1e6, if *sender_bound { " (sender)" } else { "" }),
            );
        }
    }
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{WIDTH}\" height=\"{}\" font-family=\"sans-serif\" font-size=\"12\">\n\
         <rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>\n{body}</svg>\n",
        y + ROW
    )
}
