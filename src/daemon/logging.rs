//! Log lines on stderr: one line an event, a message and then `key=value` fields.
//!
//! For the journal, a line starts with its syslog priority in place of the time. A thread of its own does the writing,
//! so a reader that stalls costs log lines and never a lease.

use std::fmt::{self, Write as _};
use std::io::{self, Write as _};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, mpsc};
use std::time::{Duration, Instant};

use jiff::Timestamp;
use tracing::field::{Field, Visit};
use tracing::{Event, Level, Subscriber, span};
use tracing_subscriber::Layer;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::{Context, SubscriberExt};
use tracing_subscriber::registry::LookupSpan;

use super::lock;

const MAX_WAITING: usize = 10_000;
static WAITING: AtomicUsize = AtomicUsize::new(0);
static DROPPED: AtomicUsize = AtomicUsize::new(0);
static SIMULATED_TIME: Mutex<Option<Timestamp>> = Mutex::new(None);

pub fn start(level: Level) -> io::Result<()> {
    let (queue, lines) = mpsc::channel::<String>();
    std::thread::Builder::new().name("log".into()).spawn(move || {
        for line in lines {
            let _ = io::stderr().write_all(line.as_bytes());
            WAITING.fetch_sub(1, Ordering::Relaxed);
        }
    })?;
    let filter = Targets::new().with_default(Level::ERROR).with_target(env!("CARGO_CRATE_NAME"), level);
    let subscriber = tracing_subscriber::registry().with(filter).with(Lines { queue, journal: stderr_is_journal() });
    tracing::subscriber::set_global_default(subscriber).map_err(io::Error::other)
}

/// Text that cannot end a line or steer a terminal.
pub fn printable(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for letter in text.chars() {
        if letter.is_control() { safe.extend(letter.escape_default()) } else { safe.push(letter) }
    }
    safe
}

/// Waits a moment for the lines that are not yet written.
pub(super) fn flush() {
    let start = Instant::now();
    while WAITING.load(Ordering::Relaxed) > 0 && start.elapsed() < Duration::from_millis(500) {
        std::thread::sleep(Duration::from_millis(1));
    }
}

/// Lets the demo's lines bear its own time.
pub(super) fn set_simulated_time(time: Option<Timestamp>) {
    *lock(&SIMULATED_TIME) = time;
}

/// systemd names the stream that it set up, since a child with another stderr inherits the variable too.
fn stderr_is_journal() -> bool {
    let stream = nix::sys::stat::fstat(io::stderr()).map(|stat| format!("{}:{}", stat.st_dev, stat.st_ino));
    stream.is_ok_and(|stream| std::env::var("JOURNAL_STREAM") == Ok(stream))
}

struct Lines {
    queue: mpsc::Sender<String>,
    journal: bool,
}

#[derive(Default)]
struct Fields {
    message: String,
    pairs: String,
}

impl Lines {
    fn prefix(&self, level: Level) -> String {
        let priority = match level {
            Level::ERROR => 3,
            Level::WARN => 4,
            Level::INFO => 6,
            _ => 7,
        };
        match *lock(&SIMULATED_TIME) {
            _ if self.journal => format!("<{priority}>"),
            Some(time) => format!("{} {level:>5} ", time.strftime("sim %a %H:%M")),
            None => format!("{:.3} {level:>5} ", Timestamp::now()),
        }
    }
}

impl<S: Subscriber + for<'a> LookupSpan<'a>> Layer<S> for Lines {
    fn on_new_span(&self, attributes: &span::Attributes, id: &span::Id, context: Context<S>) {
        let mut fields = Fields::default();
        attributes.record(&mut fields);
        if let Some(span) = context.span(id) {
            span.extensions_mut().insert(fields);
        }
    }

    fn on_event(&self, event: &Event, context: Context<S>) {
        if WAITING.load(Ordering::Relaxed) >= MAX_WAITING {
            DROPPED.fetch_add(1, Ordering::Relaxed);
            return;
        }
        let mut fields = Fields::default();
        event.record(&mut fields);
        let mut line = self.prefix(*event.metadata().level()) + &fields.message + &fields.pairs;
        for span in context.event_scope(event).into_iter().flatten() {
            line.extend(span.extensions().get::<Fields>().map(|fields| fields.pairs.as_str()));
        }
        let _ = match DROPPED.swap(0, Ordering::Relaxed) {
            0 => writeln!(line),
            dropped => writeln!(line, " lines_dropped_before={dropped}"),
        };
        WAITING.fetch_add(1, Ordering::Relaxed);
        let _ = self.queue.send(line);
    }
}

impl Visit for Fields {
    fn record_str(&mut self, field: &Field, value: &str) {
        let needs_quotes = |letter: char| letter.is_whitespace() || letter.is_control() || "\"=\\".contains(letter);
        let _ = match field.name() {
            "message" => self.message.write_str(&printable(value)),
            name if value.is_empty() || value.contains(needs_quotes) => write!(self.pairs, " {name}={value:?}"),
            name => write!(self.pairs, " {name}={value}"),
        };
    }

    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        self.record_str(field, &format!("{value:?}"));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_cannot_forge_a_line_or_a_field() {
        let (queue, lines) = mpsc::channel();
        let subscriber = tracing_subscriber::registry().with(Lines { queue, journal: true });
        tracing::subscriber::with_default(subscriber, || {
            let name = "a\n<3>b=\"c\"\u{1b}";
            tracing::warn!(link = name, rate = 10, "{name} slowed");
        });
        let expected = r#"<4>a\n<3>b="c"\u{1b} slowed link="a\n<3>b=\"c\"\u{1b}" rate=10"#;
        assert_eq!(lines.try_iter().collect::<String>(), format!("{expected}\n"));
    }
}
