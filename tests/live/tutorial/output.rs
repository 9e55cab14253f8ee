//! Comparing what a command has printed with what the page shows.

/// Columns whose counts depend on timing. The page still promises which of them are zero.
const COUNTS: [&str; 4] = ["PACKETS", "BYTES", "RECEIVED", "SENT"];
/// Columns about which the page promises nothing.
const UNPROMISED: [&str; 3] = ["KERNEL", "REORDERED", "PACKETS/S"];

/// Each word of a line, and the offset at which it ends. Numbers end where their heading does.
fn words(line: &str) -> impl Iterator<Item = (&str, usize)> {
    let pieces = line.split(' ').scan(0, |start, word| {
        *start += word.len() + 1;
        Some((word, *start - 1))
    });
    pieces.filter(|(word, _)| !word.is_empty())
}

/// The lines of an output, without what differs between runs and between machines.
fn comparable(output: &str) -> Vec<String> {
    let (mut lines, mut headings, mut is_about_machine) = (Vec::new(), Vec::new(), false);
    for line in output.trim_end().lines() {
        // In the output of `doctor`, a finding's cure is indented below it.
        if !line.starts_with(' ') {
            is_about_machine = matches!(words(line).nth(1), Some(("kernel" | "cores", _)));
        }
        if is_about_machine {
            continue;
        }
        if line == line.to_uppercase() {
            headings = words(line).collect();
        }
        let is_under = |names: &[&str], end| {
            headings.iter().any(|(heading, at)| *at == end && names.contains(heading))
        };
        let masked = words(line.split(" on cores ").next().unwrap()).map(|(word, end)| {
            match word.parse::<u64>() {
                Ok(_) if is_under(&UNPROMISED, end) => "(any)",
                Ok(1..) if is_under(&COUNTS, end) => "(some)",
                // A selective tree's Tree-ID is random, and is also in the name of its path.
                _ if word.split('-').any(|it| it.len() > 6 && it.parse::<u32>().is_ok()) => "(any)",
                // Times and rates.
                Err(_) if word.parse::<f64>().is_ok() => "(any)",
                _ => word,
            }
        });
        lines.push(Vec::from_iter(masked).join(" "));
    }
    lines
}

/// A last line of `...` on the page stands for the rest of the output.
pub fn matches(expected: &str, output: &str) -> bool {
    match expected.trim_end().strip_suffix("...") {
        Some(start) => comparable(output).starts_with(&comparable(start)),
        None => comparable(output) == comparable(expected),
    }
}

/// The number under `heading` in the first row of a table.
pub fn cell(output: &str, heading: &str) -> u64 {
    let mut lines = output.lines();
    let (_, end) = lines.find_map(|line| words(line).find(|(word, _)| *word == heading)).unwrap();
    words(lines.next().unwrap()).find(|(_, at)| *at == end).unwrap().0.parse().unwrap()
}
