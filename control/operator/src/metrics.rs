//! Filling a Prometheus registry from tables of metrics.

use prometheus::core::Collector;
use prometheus::{IntCounterVec, IntGaugeVec, Opts, Registry, Result};

/// This is the `Content-Type` of the Prometheus text format.
pub const CONTENT_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

/// A metric's name, its help text, and the function that reads it. A name that ends in `_total` is
/// a counter, and any other is a gauge.
pub type Metric<T> = (&'static str, &'static str, fn(&T) -> u64);

/// Registers each metric with the prefix `treesid_`, and gives it a series for each item.
pub fn add<T, const LABELS: usize>(
    registry: &Registry,
    metrics: &[Metric<T>],
    labels: [&str; LABELS],
    items: &[([String; LABELS], &T)],
) -> Result<()> {
    for (name, help, read) in metrics {
        let options = Opts::new(*name, *help).namespace("treesid");
        let family: Box<dyn Collector> = if name.ends_with("_total") {
            let family = IntCounterVec::new(options, &labels)?;
            items
                .iter()
                .for_each(|(values, item)| family.with_label_values(values).inc_by(read(item)));
            Box::new(family)
        } else {
            let family = IntGaugeVec::new(options, &labels)?;
            items
                .iter()
                .for_each(|(values, item)| family.with_label_values(values).set(read(item) as i64));
            Box::new(family)
        };
        registry.register(family)?;
    }
    Ok(())
}

/// Pairs each item with the values of its labels.
pub fn labelled<T, const LABELS: usize>(
    items: &[T],
    values: impl Fn(&T) -> [String; LABELS],
) -> Vec<([String; LABELS], &T)> {
    items.iter().map(|item| (values(item), item)).collect()
}
