//! Horizontal bar charts, as SVG that can be a file or a part of a web page.

use std::fmt::{self, Display};

use super::html::Escaped;

const COLOURS: &[&str] =
    &["#4477aa", "#ee6677", "#228833", "#ccbb44", "#66ccee", "#aa3377", "#999999", "#332288"];
const WIDTH: usize = 860;
const NAME_WIDTH: usize = 200;
const LONGEST_BAR: f64 = 560.0;
const LINE: usize = 15;
const GAP: usize = 7;

/// A group of bars for each category, with one bar for each series.
pub struct Chart {
    pub title: String,
    pub categories: Vec<String>,
    /// A name, and a value for each category.
    pub series: Vec<(String, Vec<Option<f64>>)>,
    /// A value's bar is as long as this, in proportion to the others.
    pub length: fn(f64) -> f64,
    pub label: fn(f64) -> String,
}

impl Display for Chart {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (title, series) =
            (Escaped(&self.title), || self.series.iter().zip(COLOURS.iter().cycle()));
        let values = self.series.iter().flat_map(|(_, values)| values.iter().flatten());
        let largest = values.copied().map(self.length).fold(f64::MIN_POSITIVE, f64::max);
        let (legend, group) = ((self.series.len() + 2) * LINE, self.series.len() * LINE + GAP);
        let height = legend + self.categories.len() * group;
        write!(f, r#"<svg xmlns="http://www.w3.org/2000/svg" role="img" aria-label="{title}" "#)?;
        write!(f, r#"width="{WIDTH}" height="{height}" viewBox="0 0 {WIDTH} {height}" "#)?;
        writeln!(f, r#"font-family="sans-serif" font-size="12">"#)?;
        writeln!(f, r#"<rect width="100%" height="100%" fill="white"/>"#)?;
        writeln!(f, r#"<text y="{LINE}" font-weight="bold">{title}</text>"#)?;
        for (line, ((name, _), colour)) in series().enumerate() {
            let (name, y) = (Escaped(name), (line + 2) * LINE);
            writeln!(f, r#"<text y="{y}"><tspan fill="{colour}">&#9632;</tspan> {name}</text>"#)?;
        }
        for (position, category) in self.categories.iter().enumerate() {
            let top = legend + position * group;
            writeln!(f, r#"<text y="{}">{}</text>"#, top + LINE - 4, Escaped(category))?;
            for (line, ((_, values), colour)) in series().enumerate() {
                let (value, y) = (values[position], top + line * LINE);
                let width = value.map_or(0.0, |value| (self.length)(value) / largest * LONGEST_BAR);
                let label = value.map_or_else(|| "-".into(), self.label);
                let size = format!(r#"width="{width:.1}" height="{}""#, LINE - 2);
                write!(f, r#"<rect x="{NAME_WIDTH}" y="{y}" {size} fill="{colour}"/>"#)?;
                let (x, y) = (NAME_WIDTH as f64 + width + 4.0, y + LINE - 4);
                writeln!(f, r#"<text x="{x:.1}" y="{y}">{}</text>"#, Escaped(&label))?;
            }
        }
        writeln!(f, "</svg>")
    }
}
