//! Line charts in SVG.

use super::axis::{Axis, Fitted};
use super::markup::{colour, element, escaped};

const WIDTH: f64 = 540.0;
const HEIGHT: f64 = 300.0;
const LEFT: f64 = 56.0;
const RIGHT: f64 = WIDTH - 32.0;
const TOP: f64 = 12.0;
const BOTTOM: f64 = HEIGHT - 44.0;

#[derive(Clone, Copy)]
pub struct Point {
    pub x: f64,
    pub y: f64,
    pub mark: Mark,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Mark {
    None,
    Dot,
    /// Too few samples.
    FewSamples,
    LowerBound,
    Missed,
    GeneratorLimited,
}

impl Mark {
    const EXPLAINED: [(Mark, &str); 4] = [
        (Mark::FewSamples, "too few samples"),
        (Mark::LowerBound, "lower bound"),
        (Mark::Missed, "missed the goal"),
        (Mark::GeneratorLimited, "limited by xgen"),
    ];

    fn or_dot(self) -> Self {
        if self == Mark::None { Mark::Dot } else { self }
    }

    fn draw(self, x: f64, y: f64) -> String {
        let (class, shape) = match self {
            Mark::None => return String::new(),
            Mark::Dot => ("solid", "m-3 0a3 3 0 1 0 6 0a3 3 0 1 0-6 0"),
            Mark::FewSamples => ("hollow", "m-3 0a3 3 0 1 0 6 0a3 3 0 1 0-6 0"),
            Mark::LowerBound => ("solid", "m0-4l4 7h-8z"),
            Mark::Missed => ("hollow", "m-4-4l8 8m0-8l-8 8"),
            Mark::GeneratorLimited => ("hollow", "m-4-4h8v8h-8z"),
        };
        format!("<path class=\"{class}\" d=\"M{x:.1} {y:.1}{shape}\"/>")
    }
}

pub struct Line {
    pub name: String,
    pub colour: usize,
    pub dashed: bool,
    /// An absent point breaks the line.
    pub points: Vec<Option<Point>>,
}

pub struct Chart {
    pub title: &'static str,
    pub note: String,
    pub x_title: &'static str,
    pub x: Axis,
    pub y: Axis,
    pub lines: Vec<Line>,
    /// Places on the x axis at which a cluster's slots moved, each with what happened.
    pub moves: Vec<(f64, String)>,
}

impl Chart {
    /// Returns an empty string if there is no point to show.
    pub fn draw(mut self) -> String {
        for point in self.lines.iter_mut().flat_map(|line| &mut line.points) {
            point.take_if(|it| !self.x.can_show(it.x) || !self.y.can_show(it.y));
        }
        self.lines.retain(|line| line.points.iter().any(Option::is_some));
        if self.lines.is_empty() {
            return String::new();
        }
        let x = self.x.fit(self.points().map(|it| it.x));
        let y = self.y.fit(self.points().map(|it| it.y));
        // The first line matters most, so it is drawn last, on top.
        let lines: String = self.lines.iter().rev().map(|line| line.draw(&x, &y)).collect();
        let rule = |(at, what): &(f64, String)| {
            let (at, title) = (across(&x, *at).clamp(LEFT, RIGHT), element("title", "", what));
            format!("<path class=\"move\" d=\"M{at:.1} {TOP}V{BOTTOM}\">{title}</path>")
        };
        let lines = self.moves.iter().map(rule).collect::<String>() + &lines;
        format!(
            "<figure>{}{}\n<svg viewBox=\"0 0 {WIDTH} {HEIGHT}\" role=\"img\" aria-label=\"{}\">\
             {}\n{lines}</svg>{}</figure>\n",
            element("figcaption", "", self.title),
            self.legend(),
            self.title,
            self.frame(&x, &y),
            element("p", "note", &self.note),
        )
    }

    fn points(&self) -> impl Iterator<Item = &Point> {
        self.lines.iter().flat_map(|line| line.points.iter().flatten())
    }

    fn frame(&self, x: &Fitted, y: &Fitted) -> String {
        let tick = |rule: String, attributes: String, label: String| {
            format!("<path class=\"rule\" d=\"{rule}\"/><text {attributes}>{label}</text>")
        };
        let columns = x.ticks.iter().map(|&it| {
            let at = across(x, it);
            let attributes = format!("x=\"{at:.1}\" y=\"{}\"", BOTTOM + 17.0);
            tick(format!("M{at:.1} {TOP}V{BOTTOM}"), attributes, self.x.label(it))
        });
        let rows = y.ticks.iter().map(|&it| {
            let at = down(y, it);
            let attributes = format!("class=\"y\" x=\"{}\" y=\"{:.1}\"", LEFT - 7.0, at + 4.0);
            tick(format!("M{LEFT} {at:.1}H{RIGHT}"), attributes, self.y.label(it))
        });
        let (middle, foot) = ((LEFT + RIGHT) / 2.0, HEIGHT - 6.0);
        let title = format!("<text x=\"{middle}\" y=\"{foot}\">{}</text>", self.x_title);
        columns.chain(rows).chain([title]).collect()
    }

    fn legend(&self) -> String {
        let entry = |class: &str, drawing: &str, name: &str| {
            let key = format!("<svg class=\"{class}\" viewBox=\"0 0 20 10\">{drawing}</svg>");
            format!("<span>{key}{}</span>", escaped(name))
        };
        let lines = self.lines.iter().map(|line| {
            let drawing = match line.points[..] {
                [Some(only)] => only.mark.or_dot().draw(10.0, 5.0),
                _ => line.stroke("M0 5h20"),
            };
            entry(&colour(line.colour), &drawing, &line.name)
        });
        let used =
            Mark::EXPLAINED.iter().filter(|it| self.points().any(|point| point.mark == it.0));
        let marks = used.map(|(mark, meaning)| entry("", &mark.draw(10.0, 5.0), meaning));
        let moves = self
            .moves
            .first()
            .map(|_| entry("", "<path class=\"move\" d=\"M10 0v10\"/>", "slots moved"));
        format!(
            "<div class=\"legend\">{}</div>",
            lines.chain(marks).chain(moves).collect::<String>()
        )
    }
}

impl Line {
    fn draw(&self, x: &Fitted, y: &Fitted) -> String {
        let (mut path, mut marks) = (String::new(), String::new());
        for stretch in self.points.split(Option::is_none) {
            for (position, point) in stretch.iter().flatten().enumerate() {
                let (x, y) = (across(x, point.x), down(y, point.y));
                path += &format!("{}{x:.1} {y:.1}", if position == 0 { 'M' } else { 'L' });
                let mark = if stretch.len() == 1 { point.mark.or_dot() } else { point.mark };
                marks += &mark.draw(x, y);
            }
        }
        let title = element("title", "", &self.name);
        format!("<g class=\"{}\">{title}{}{marks}</g>\n", colour(self.colour), self.stroke(&path))
    }

    fn stroke(&self, path: &str) -> String {
        format!("<path class=\"line{}\" d=\"{path}\"/>", if self.dashed { " dashed" } else { "" })
    }
}

fn across(axis: &Fitted, value: f64) -> f64 {
    LEFT + axis.position(value) * (RIGHT - LEFT)
}

fn down(axis: &Fitted, value: f64) -> f64 {
    BOTTOM - axis.position(value) * (BOTTOM - TOP)
}
