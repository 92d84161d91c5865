//! Lines, bands and dots on two axes, drawn as an SVG that needs nothing else.

use std::borrow::Cow;

use plotters::coord::Shift;
use plotters::element::DashedPathElement;
use plotters::prelude::*;

use super::axis::{Axis, Scale};
use super::html::escape;
use crate::error::{Error, Result};

/// plotters rounds to whole units, so a chart is drawn at about twice the size at which it is seen.
const SIZE: (u32, u32) = (1000, 720);
const FONT: (&str, i32) = ("sans-serif", 36);
const LINE: u32 = 4;
const LEGEND_ROW: i32 = 40;

pub type Points = Vec<(f64, f64)>;
type Drawn<T> = Result<T, DrawingAreaErrorKind<std::io::Error>>;

#[derive(Clone, Copy)]
pub enum Mark {
    Line,
    Dashes,
    Dots,
    /// The area that the points enclose.
    Band,
    /// The same, but opaque.
    Area,
}

pub struct Series {
    /// Its entry in the legend, unless it is empty.
    pub name: String,
    pub mark: Mark,
    pub colour: RGBColor,
    pub points: Points,
}

pub struct Chart {
    /// Of its element in the page.
    pub id: String,
    pub title: String,
    /// The name and scale of each axis.
    pub x: (Cow<'static, str>, Scale),
    pub y: (Cow<'static, str>, Scale),
    pub series: Vec<Series>,
}

impl Series {
    pub fn new(name: &str, mark: Mark, colour: RGBColor, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self { name: name.replace('_', " "), mark, colour, points: points.into_iter().collect() }
    }

    /// Draws its kind of mark through points of the canvas.
    fn draw(&self, canvas: &Canvas, points: Vec<(i32, i32)>) -> Drawn<()> {
        let stroke = self.colour.stroke_width(LINE);
        match self.mark {
            Mark::Line => canvas.draw(&PathElement::new(points, stroke)),
            Mark::Dashes => canvas.draw(&DashedPathElement::new(points, 12, 8, stroke)),
            Mark::Dots => points.iter().try_for_each(|&at| canvas.draw(&Circle::new(at, 6, self.colour.filled()))),
            Mark::Band => canvas.draw(&Polygon::new(points, self.colour.mix(0.15))),
            Mark::Area => canvas.draw(&Polygon::new(points, self.colour)),
        }
    }
}

type Canvas<'a> = DrawingArea<SVGBackend<'a>, Shift>;

impl Chart {
    pub fn to_svg(&self) -> Result<String> {
        let mut svg = String::new();
        let drawn = self.draw(&SVGBackend::with_string(&mut svg, SIZE).into_drawing_area());
        drawn.map_err(|error| Error::new(format!("cannot draw the chart `{}`: {error}", self.id)))?;
        // plotters' own opening tag has no place for a name.
        let body = svg.split_once('>').map_or("", |(_, body)| body);
        let id = escape(&self.id);
        let title = escape(&self.title);
        let (width, height) = SIZE;
        Ok(format!(
            "<svg id=\"{id}\" xmlns=\"http://www.w3.org/2000/svg\" role=\"img\" viewBox=\"0 0 {width} {height}\" \
             width=\"{}\"><title>{title}</title>{body}",
            width / 2
        ))
    }

    fn draw(&self, canvas: &Canvas) -> Drawn<()> {
        canvas.fill(&WHITE)?;
        let points = || self.series.iter().flat_map(|series| &series.points);
        let x = Axis::around(self.x.1, points().map(|point| point.0));
        let y = Axis::around(self.y.1, points().map(|point| point.1));
        let mut frame = ChartBuilder::on(canvas)
            .margin_top(self.draw_legend(canvas)? + 20)
            .margin_right(50)
            .x_label_area_size(96)
            .y_label_area_size(150)
            .build_cartesian_2d(x, y)?;
        frame
            .configure_mesh()
            .x_desc(&*self.x.0)
            .y_desc(&*self.y.0)
            .label_style(FONT)
            .light_line_style(TRANSPARENT)
            .bold_line_style(BLACK.mix(0.12).stroke_width(2))
            .draw()?;
        for series in &self.series {
            series.draw(canvas, series.points.iter().map(|point| frame.backend_coord(point)).collect())?;
        }
        canvas.present()
    }

    /// Draws it in two columns at the top, and returns its height.
    fn draw_legend(&self, canvas: &Canvas) -> Drawn<i32> {
        let mut height = 0;
        for (entry, series) in (0..).zip(self.series.iter().filter(|series| !series.name.is_empty())) {
            let x = 150 + 400 * (entry % 2);
            let y = 24 + LEGEND_ROW * (entry / 2);
            let swatch = match series.mark {
                Mark::Area => vec![(x, y - 12), (x + 52, y - 12), (x + 52, y + 12), (x, y + 12)],
                _ => vec![(x, y), (x + 26, y), (x + 52, y)],
            };
            series.draw(canvas, swatch)?;
            canvas.draw(&Text::new(series.name.as_str(), (x + 68, y - 12), FONT))?;
            height = y + LEGEND_ROW / 2;
        }
        Ok(height)
    }
}
