//! A line on the terminal while a long search runs. Nothing is drawn where stderr is not a terminal.

use std::io::IsTerminal;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};

use crate::model::Watts;

/// A run that ends sooner shows nothing.
const QUIET: Duration = Duration::from_millis(1200);
const REDRAW: Duration = Duration::from_millis(100);

pub struct Progress {
    /// The bits of the fewest watts so far, which sort as the watts do.
    best: AtomicU64,
}

impl Progress {
    pub fn show_during<T>(time_limit: Option<Duration>, work: impl FnOnce(&Self) -> T) -> T {
        let progress = &Self { best: u64::MAX.into() };
        std::thread::scope(|scope| {
            let (_running, ended) = mpsc::channel::<()>();
            if std::io::stderr().is_terminal() {
                scope.spawn(move || progress.draw(time_limit, &ended));
            }
            work(progress)
        })
    }

    pub fn found(&self, watts: Watts) {
        self.best.fetch_min(watts.0.to_bits(), Ordering::Relaxed);
    }

    fn draw(&self, time_limit: Option<Duration>, ended: &mpsc::Receiver<()>) {
        let began = Instant::now();
        let still_running = |wait| ended.recv_timeout(wait) == Err(RecvTimeoutError::Timeout);
        if !still_running(QUIET) {
            return;
        }
        let template = if time_limit.is_some() { "{bar:30} {msg}" } else { "{spinner} {msg}" };
        let style = ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
        let bar = ProgressBar::new(time_limit.map_or(u64::MAX, |limit| limit.as_millis() as u64)).with_style(style);
        while still_running(REDRAW) {
            let best = match self.best.load(Ordering::Relaxed) {
                u64::MAX => "no plan yet".to_owned(),
                bits => format!("best plan so far {}", Watts(f64::from_bits(bits))),
            };
            bar.set_message(format!("{} s, {best}", began.elapsed().as_secs()));
            bar.set_position(began.elapsed().as_millis() as u64);
        }
        bar.finish_and_clear();
    }
}
