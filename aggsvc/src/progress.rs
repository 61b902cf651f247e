//! Progress bars. They are drawn on standard error, and only when that is a terminal.

use std::{
    io::{self, Write},
    sync::LazyLock,
    time::Duration,
};

pub use indicatif::ProgressBar;
use indicatif::{MultiProgress, ProgressStyle};

const REDRAW_PERIOD: Duration = Duration::from_millis(200);

static BARS: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);

/// Whether a bar would be seen.
pub fn is_visible() -> bool {
    !BARS.is_hidden()
}

/// A bar of `length` steps, or a spinner if that is unknown. Dropping it clears it.
pub fn bar(message: impl Into<String>, length: Option<u64>) -> ProgressBar {
    if !is_visible() {
        return ProgressBar::hidden();
    }
    let (bar, template) = match length {
        Some(length) => (
            ProgressBar::new(length),
            "{msg} [{wide_bar}] {percent}%, {eta} left",
        ),
        None => (ProgressBar::no_length(), "{spinner} {msg}, {elapsed}"),
    };
    let style = ProgressStyle::with_template(template).expect("both templates are well formed");
    let bar = BARS.add(bar.with_style(style.progress_chars("=> ")));
    bar.set_message(message.into());
    bar.enable_steady_tick(REDRAW_PERIOD);
    bar
}

/// Standard error, for whole lines that must not run into a bar.
pub(crate) struct AboveBars;

impl Write for AboveBars {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        BARS.suspend(|| io::stderr().write_all(line))?;
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        io::stderr().flush()
    }
}
