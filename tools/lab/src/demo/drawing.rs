//! A tree, drawn from the frames that were seen on its links.

use std::io::Write;

use anyhow::Result;
use treesid_capture::headers::{describe, headers_of};

use crate::appendix::{Span, TracedFrame};

/// The tree below `router`, with each copy's headers beside the node that gets it.
pub(super) fn draw(
    crossings: &[TracedFrame],
    router: u8,
    indent: &str,
    out: &mut dyn Write,
) -> Result<()> {
    let leaves_here = |crossing: &&TracedFrame| matches!(crossing.span, Span::Between(from, _) | Span::ToReceiver(from) if from == router);
    let (mut copies, others): (Vec<_>, Vec<_>) = crossings.iter().partition(leaves_here);
    copies.sort_by_key(|crossing| matches!(crossing.span, Span::Between(..)));
    // Without this router's own, so that even a loop is drawn once.
    let others: Vec<_> = others.into_iter().cloned().collect();
    for (index, TracedFrame { span, frame }) in copies.iter().enumerate() {
        let (corner, below) =
            if index + 1 == copies.len() { ("`- ", "   ") } else { ("|- ", "|  ") };
        let name =
            if let Span::Between(_, to) = span { format!("R{to}") } else { "receiver".into() };
        writeln!(
            out,
            "  {:<22}{}",
            format!("{indent}{corner}{name}"),
            describe(&headers_of(frame))
        )?;
        if let Span::Between(_, to) = span {
            draw(&others, *to, &format!("{indent}{below}"), out)?;
        }
    }
    Ok(())
}
