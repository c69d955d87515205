//! Writes figures in Prometheus's text format.

use std::fmt::{Display, Write};

pub const CONTENT_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

pub type Labels<'a> = &'a [(&'a str, &'a dyn Display)];

#[derive(Default)]
pub struct Page {
    text: String,
    /// Of the family that is being written.
    name: String,
}

impl Page {
    /// Begins a family of samples: counters if the name ends in `_total`, and otherwise gauges.
    pub fn family(&mut self, name: &str, help: &str) -> &mut Self {
        self.begin(name, if name.ends_with("_total") { "counter" } else { "gauge" }, help)
    }

    /// A family with one sample.
    pub fn single(&mut self, name: &str, help: &str, value: impl Display) {
        self.family(name, help).sample(&[], value);
    }

    pub fn sample(&mut self, labels: Labels, value: impl Display) {
        self.line("", labels, value);
    }

    /// Begins a family of [`durations`](Self::durations).
    pub fn histograms(&mut self, name: &str, help: &str) {
        self.begin(name, "histogram", help);
    }

    /// `buckets` are rising times in microseconds, each with the number of events that took no longer.
    pub fn durations(
        &mut self,
        labels: Labels,
        buckets: impl Iterator<Item = (u64, u64)>,
        count: u64,
        total_us: u64,
    ) {
        let seconds = |micros: u64| micros as f64 / 1e6;
        let bounds = buckets.map(|(bound_us, within)| (seconds(bound_us).to_string(), within));
        for (bound, within) in bounds.chain([("+Inf".into(), count)]) {
            self.line("_bucket", &[labels, &[("le", &bound)]].concat(), within);
        }
        self.line("_sum", labels, seconds(total_us));
        self.line("_count", labels, count);
    }

    pub fn finish(self) -> String {
        self.text
    }

    fn begin(&mut self, name: &str, kind: &str, help: &str) -> &mut Self {
        self.name = name.into();
        writeln!(self.text, "# HELP {name} {help}\n# TYPE {name} {kind}").expect("a string takes any text");
        self
    }

    fn line(&mut self, suffix: &str, labels: Labels, value: impl Display) {
        let escaped = |value: &dyn Display| {
            value.to_string().replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n")
        };
        let pairs: Vec<_> =
            labels.iter().map(|(name, value)| format!("{name}=\"{}\"", escaped(value))).collect();
        let labels = if pairs.is_empty() { String::new() } else { format!("{{{}}}", pairs.join(",")) };
        writeln!(self.text, "{}{suffix}{labels} {value}", self.name).expect("a string takes any text");
    }
}
