//! The pieces of a page. Each takes plain text and gives markup.

use crate::report::printable;
use crate::report::text::grid::Rows;

/// Safe between tags and in a quoted attribute.
pub fn escaped(text: &str) -> String {
    let entities = [('&', "&amp;"), ('<', "&lt;"), ('>', "&gt;"), ('"', "&quot;"), ('\'', "&#39;")];
    entities.iter().fold(printable(text), |text, (from, to)| text.replace(*from, to))
}

pub fn element(tag: &str, class: &str, text: &str) -> String {
    let class = if class.is_empty() { String::new() } else { format!(" class=\"{class}\"") };
    format!("<{tag}{class}>{}</{tag}>", escaped(text))
}

/// The first row is the headings. Returns an empty string if there are no other rows.
pub fn table(rows: &Rows) -> String {
    classed_table(rows, |_| "")
}

/// Colours the cells that end in a judgement.
pub fn table_of_changes(rows: &Rows) -> String {
    classed_table(rows, |cell| match cell.rsplit(' ').next() {
        Some("better") => "good",
        Some("worse") => "bad",
        _ => "",
    })
}

fn classed_table(rows: &Rows, class: impl Fn(&str) -> &'static str) -> String {
    let line = |tag, row: &[String]| {
        format!(
            "<tr>{}</tr>\n",
            row.iter().map(|it| element(tag, class(it), it)).collect::<String>()
        )
    };
    let [headings, rows @ ..] = &rows[..] else { return String::new() };
    if rows.is_empty() {
        return String::new();
    }
    let body: String = rows.iter().map(|row| line("td", row)).collect();
    format!("<div class=\"table\"><table>\n{}{body}</table></div>\n", line("th", headings))
}

pub fn fields(fields: impl IntoIterator<Item = (impl AsRef<str>, String)>) -> String {
    let pair = |label: &str, text| element("dt", "", label.trim()) + &element("dd", "", text);
    let fields: Vec<_> = fields.into_iter().collect();
    let pairs: String = fields.iter().map(|(label, text)| pair(label.as_ref(), text)).collect();
    format!("<dl>{pairs}</dl>\n")
}

/// Wraps markup in a titled section. Returns an empty string if the markup is empty.
pub fn section(title: &str, markup: &str) -> String {
    if markup.is_empty() {
        return String::new();
    }
    format!("<section>{}\n{markup}</section>\n", element("h2", "", title))
}

/// The class that gives the colour with this number.
pub fn colour(number: usize) -> String {
    format!("c{}", number % 8)
}
