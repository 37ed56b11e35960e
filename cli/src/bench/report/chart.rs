//! Horizontal bar charts, as inline SVG.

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
    pub label: fn(f64) -> String,
}

impl Display for Chart {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (title, series) =
            (Escaped(&self.title), || self.series.iter().zip(COLOURS.iter().cycle()));
        write!(f, "<h2>{title}</h2>\n<p>")?;
        for ((name, _), colour) in series() {
            write!(f, r#"<span style="color: {colour}">&#9632;</span> {} &nbsp; "#, Escaped(name))?;
        }
        let values = self.series.iter().flat_map(|(_, values)| values.iter().flatten());
        let largest = values.copied().fold(f64::MIN_POSITIVE, f64::max);
        let group = self.series.len() * LINE + GAP;
        let height = self.categories.len() * group;
        writeln!(f, r#"</p><svg viewBox="0 0 {WIDTH} {height}" role="img" aria-label="{title}">"#)?;
        for (position, category) in self.categories.iter().enumerate() {
            let top = position * group;
            writeln!(f, r#"<text y="{}">{}</text>"#, top + LINE - 4, Escaped(category))?;
            for (line, ((_, values), colour)) in series().enumerate() {
                let (value, y) = (values[position], top + line * LINE);
                let width = value.map_or(0.0, |value| value / largest * LONGEST_BAR);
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
