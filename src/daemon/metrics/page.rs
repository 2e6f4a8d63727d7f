//! One page of Prometheus's text format.

use metrics::{Key, Label};
use metrics_exporter_prometheus::LabelSet;
use metrics_exporter_prometheus::formatting::{write_help_line, write_metric_line, write_type_line};

/// A metric's name, its help, and how to read it from one subject.
pub type Family<Subject> = (&'static str, &'static str, fn(&Subject) -> f64);

#[derive(Debug, Default)]
pub struct Page(pub String);

impl Page {
    /// A name that ends in `_total` is a counter's. A family without samples is left out.
    pub fn family<'a>(&mut self, name: &str, help: &str, samples: impl IntoIterator<Item = (&'a LabelSet, f64)>) {
        let mut samples = samples.into_iter().peekable();
        if samples.peek().is_some() {
            let is_modelled = (name.contains("_watts") || name.contains("_joules")) && !name.contains("_metered_");
            let caveat = if is_modelled { " Modelled from port profiles, not metered." } else { "" };
            write_help_line(&mut self.0, name, None, None, &format!("{help}{caveat}"));
            write_type_line(&mut self.0, name, None, None, if name.ends_with("_total") { "counter" } else { "gauge" });
        }
        for (labels, value) in samples {
            write_metric_line::<&str, f64>(&mut self.0, name, None, labels, None, value, None);
        }
    }

    pub fn families<Subject>(&mut self, families: &[Family<Subject>], subjects: &[(LabelSet, &Subject)]) {
        for (name, help, read) in families {
            self.family(name, help, subjects.iter().map(|(labels, subject)| (labels, read(subject))));
        }
    }

    /// A series without labels, if there is a value.
    pub fn single(&mut self, name: &str, help: &str, value: Option<f64>) {
        let none = labels(&[]);
        self.family(name, help, value.map(|value| (&none, value)));
    }
}

pub fn labels(pairs: &[(&'static str, &str)]) -> LabelSet {
    // The formatter takes a backslash before another, or before a quote, to be an escape already.
    let pairs: Vec<_> = pairs.iter().map(|&(key, value)| Label::new(key, value.replace('\\', r"\\"))).collect();
    LabelSet::from_key_and_global(&Key::from_parts("", pairs), &Default::default())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_name_survives_as_a_label_and_counters_keep_their_fraction() {
        let mut page = Page::default();
        page.family("x_total", "Help.", [(&labels(&[("node", "é\\\\ \\\" \\n\n\\")]), 0.31)]);
        let lines: Vec<_> = page.0.lines().collect();
        assert_eq!(lines[1..], ["# TYPE x_total counter", r#"x_total{node="é\\\\ \\\" \\n\n\\"} 0.31"#]);
    }
}
