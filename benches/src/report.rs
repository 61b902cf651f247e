//! A benchmark's results as a table, JSON and an SVG chart, with the machine that they came from.

use std::fs;
use std::path::PathBuf;

use anyhow::{Context, Result};
use indicatif::{ProgressBar, ProgressStyle};
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};
use serde_json::{Map, Value, json};

/// Where results go.
#[derive(clap::Args)]
pub struct Output {
    /// Print JSON in place of the table
    #[arg(long)]
    pub json: bool,
    /// The folder for the table, JSON and SVG chart
    #[arg(long, value_name = "DIR", default_value = "target/reports")]
    pub out: PathBuf,
}

/// A bar on standard error, hidden unless that is a terminal.
pub fn progress(steps: usize) -> ProgressBar {
    let style = ProgressStyle::with_template("{bar:30} {pos}/{len} {elapsed} {msg}");
    ProgressBar::new(steps as u64).with_style(style.expect("the template is valid"))
}

#[derive(Clone, Copy)]
pub struct Column {
    /// Its name in JSON.
    pub key: &'static str,
    pub heading: &'static str,
    pub decimals: usize,
    /// Whether the chart draws it. Drawn columns share one scale.
    pub charted: bool,
}

impl Column {
    pub const fn new(key: &'static str, heading: &'static str, decimals: usize) -> Self {
        Self {
            key,
            heading,
            decimals,
            charted: false,
        }
    }

    pub const fn charted(self) -> Self {
        Self {
            charted: true,
            ..self
        }
    }
}

pub struct Report {
    /// The stem of the files written.
    pub name: &'static str,
    pub title: String,
    pub backend: String,
    pub threads: usize,
    pub columns: Vec<Column>,
    /// A label, and a value or a gap for each column.
    pub rows: Vec<(String, Vec<Option<f64>>)>,
}

impl Report {
    /// Prints the results, and writes `NAME.md`, `NAME.json` and `NAME.svg`.
    pub fn publish(&self, output: &Output) -> Result<()> {
        let (table, json) = (self.table(), format!("{:#}\n", self.json()));
        print!("{}", if output.json { &json } else { &table });
        let folder = &output.out;
        fs::create_dir_all(folder).with_context(|| format!("creating {}", folder.display()))?;
        for (extension, text) in [("md", table), ("json", json), ("svg", self.chart()?)] {
            let path = folder.join(self.name).with_extension(extension);
            fs::write(&path, text).with_context(|| format!("writing {}", path.display()))?;
        }
        eprintln!("wrote {}.{{md,json,svg}}", folder.join(self.name).display());
        Ok(())
    }

    fn machine(&self) -> String {
        let build = if cfg!(debug_assertions) {
            ", DEBUG BUILD"
        } else {
            ""
        };
        format!(
            "{}, {} threads, back end {}{build}",
            cpu(),
            self.threads,
            self.backend
        )
    }

    fn table(&self) -> String {
        let headings = [""]
            .into_iter()
            .chain(self.columns.iter().map(|column| column.heading));
        let mut lines: Vec<Vec<String>> = vec![headings.map(str::to_owned).collect()];
        for (label, values) in &self.rows {
            let cells = values.iter().zip(&self.columns).map(|(value, column)| {
                value.map_or_else(String::new, |value| format!("{value:.*}", column.decimals))
            });
            lines.push([label.clone()].into_iter().chain(cells).collect());
        }
        let width = |at: usize| {
            lines
                .iter()
                .filter_map(|line| line.get(at))
                .map(|cell| cell.chars().count())
                .max()
        };
        let widths: Vec<usize> = (0..).map_while(width).collect();
        let rule = widths
            .iter()
            .enumerate()
            .map(|(at, &width)| format!("{:->width$}", if at == 0 { "-" } else { ":" }));
        lines.insert(1, rule.collect());

        let mut text = format!("{}\n{}\n\n", self.title, self.machine());
        for line in &lines {
            for (at, (cell, &width)) in line.iter().zip(&widths).enumerate() {
                text += &if at == 0 {
                    format!("| {cell:<width$} |")
                } else {
                    format!(" {cell:>width$} |")
                };
            }
            text.push('\n');
        }
        text
    }

    fn json(&self) -> Value {
        let rows = self.rows.iter().map(|(label, values)| {
            let values = self
                .columns
                .iter()
                .zip(values)
                .map(|(column, value)| (column.key.to_owned(), json!(value)));
            [("name".to_owned(), json!(label))]
                .into_iter()
                .chain(values)
                .collect::<Map<_, _>>()
        });
        json!({
            "title": self.title,
            "cpu": cpu(),
            "threads": self.threads,
            "backend": self.backend,
            "rows": rows.collect::<Vec<_>>(),
        })
    }

    /// Horizontal bars, a group for each row.
    fn chart(&self) -> Result<String> {
        const COLOURS: [RGBColor; 4] = [
            RGBColor(31, 111, 180),
            RGBColor(176, 184, 193),
            RGBColor(230, 140, 30),
            RGBColor(50, 150, 90),
        ];
        const BAR: i32 = 15;
        let series = || {
            self.columns
                .iter()
                .enumerate()
                .filter(|(_, column)| column.charted)
                .zip(COLOURS.iter().cycle())
        };
        let values = series()
            .flat_map(|((at, _), _)| self.rows.iter().filter_map(move |(_, values)| values[at]));
        let largest = values.fold(f64::MIN_POSITIVE, f64::max);
        let label_chars = self
            .rows
            .iter()
            .map(|(label, _)| label.chars().count())
            .max()
            .unwrap_or(0);
        let (left, top, pitch) = (
            24 + 7 * label_chars as i32,
            84,
            BAR * series().count() as i32 + 12,
        );
        let size = (
            (left + 520).max(720) as u32,
            (top + pitch * self.rows.len() as i32 + 8) as u32,
        );

        let mut svg = String::new();
        let area = SVGBackend::with_string(&mut svg, size).into_drawing_area();
        let text = |text: &str, at: (i32, i32), size: u32, anchor: HPos| {
            area.draw_text(
                text,
                &TextStyle::from(("sans-serif", size)).pos(Pos::new(anchor, VPos::Center)),
                at,
            )
        };
        area.fill(&WHITE)?;
        text(&self.title, (12, 18), 19, HPos::Left)?;
        text(&self.machine(), (12, 40), 14, HPos::Left)?;
        for (row, (label, _)) in (0..).zip(&self.rows) {
            text(
                label,
                (left - 10, top + pitch * row + (pitch - 12) / 2),
                15,
                HPos::Right,
            )?;
        }
        let mut legend = 12;
        for (place, ((at, column), colour)) in (0..).zip(series()) {
            area.draw(&Rectangle::new(
                [(legend, 58), (legend + 12, 70)],
                colour.filled(),
            ))?;
            text(column.heading, (legend + 18, 64), 14, HPos::Left)?;
            legend += 40 + 7 * column.heading.len() as i32;
            for (row, (_, values)) in (0..).zip(&self.rows) {
                let Some(value) = values[at] else { continue };
                let (y, end) = (
                    top + pitch * row + BAR * place,
                    left + (450.0 * value / largest) as i32,
                );
                area.draw(&Rectangle::new(
                    [(left, y), (end, y + BAR - 2)],
                    colour.filled(),
                ))?;
                text(
                    &format!("{value:.*}", column.decimals),
                    (end + 5, y + BAR / 2),
                    14,
                    HPos::Left,
                )?;
            }
        }
        area.present()?;
        drop(area);
        Ok(svg)
    }
}

/// Virtual machines often hide the model's name, so its numbers are given too.
fn cpu() -> String {
    let info = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let field = |name: &str| {
        let mut fields = info.lines().filter_map(|line| line.split_once(':'));
        fields
            .find(|(key, _)| key.trim() == name)
            .map(|(_, value)| value.trim())
    };
    match (field("model name"), field("cpu family"), field("model")) {
        (Some(name), Some(family), Some(model)) => {
            format!("{name} (family {family}, model {model})")
        }
        _ => format!("an {} CPU", std::env::consts::ARCH),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_form_holds_the_figures_and_labels_stay_text() {
        let report = Report {
            name: "trial",
            title: "Trial".to_owned(),
            backend: "avx2".to_owned(),
            threads: 2,
            columns: vec![
                Column::new("rate", "QC/s", 1).charted(),
                Column::new("p99", "p99", 0),
            ],
            rows: vec![("<b>".to_owned(), vec![Some(12.34), None])],
        };
        assert!(report.table().ends_with("| <b> | 12.3 |     |\n"));
        assert_eq!(
            report.json()["rows"],
            json!([{ "name": "<b>", "rate": 12.34, "p99": null }])
        );
        let chart = report.chart().unwrap();
        assert!(
            chart.contains("12.3")
                && chart.contains("&lt;b&gt;")
                && chart.contains("back end avx2")
        );
    }
}
