//! The area of a search, and the cells of the grid that cover it.

use std::ops::Range;

use super::grid::{Axis, EARTH_RADIUS_M, FULL_PRECISION, Point, scores_in};

/// Half the width of the Mercator map.
const HALF_WORLD_M: f64 = 20_037_726.37;
/// Steps east and north. Results that are not sorted come in this order, as Redis's do.
const NEIGHBOURS: [(i32, i32); 9] =
    [(0, 0), (0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)];

#[derive(Clone, Copy)]
pub(super) enum Shape {
    Circle { radius: f64 },
    Box { width: f64, height: f64 },
}

pub(super) struct Area {
    pub(super) centre: Point,
    pub(super) shape: Shape,
    /// The unit of the shape's sizes.
    pub(super) unit_m: f64,
}

impl Area {
    /// How many metres from the centre `point` is, if it is inside.
    pub(super) fn distance_to(&self, point: Point) -> Option<f64> {
        match self.shape {
            Shape::Circle { radius } => {
                Some(self.centre.metres_to(point)).filter(|&m| m <= radius * self.unit_m)
            }
            Shape::Box { width, height } => {
                let corner = Point { longitude: self.centre.longitude, ..point };
                let is_inside = corner.metres_to(self.centre) <= height * self.unit_m / 2.0
                    && point.metres_to(corner) <= width * self.unit_m / 2.0;
                is_inside.then(|| self.centre.metres_to(point))
            }
        }
    }

    /// The scores of up to nine different cells: the centre's, and those around it that the area may touch.
    pub(super) fn cells(&self) -> Vec<Range<f64>> {
        let Point { longitude, latitude } = self.centre;
        let (across, along, reach) = match self.shape {
            Shape::Circle { radius } => (radius, radius, radius),
            Shape::Box { width, height } => {
                let (across, along) = (width / 2.0, height / 2.0);
                (across, along, (across * across + along * along).sqrt())
            }
        };
        let north = (along * self.unit_m / EARTH_RADIUS_M).to_degrees();
        // Meridians are closest at the edge that is nearer to a pole.
        let east = (across * self.unit_m / EARTH_RADIUS_M / (latitude.abs() + north).to_radians().cos())
            .to_degrees();
        let extents = [Extent(Axis::LONGITUDE, longitude, east), Extent(Axis::LATITUDE, latitude, north)];

        let mut precision = precision_for(reach * self.unit_m, latitude);
        if precision > 1 && extents.iter().any(|extent| extent.passes_neighbours(precision)) {
            precision -= 1;
        }
        let mut cells = Vec::new();
        for (east, north) in NEIGHBOURS {
            let cell = extents[0].neighbour(east, precision).zip(extents[1].neighbour(north, precision));
            let scores = cell.map(|(column, row)| scores_in(column, row, precision));
            cells.extend(scores.filter(|scores| !cells.contains(scores)));
        }
        cells
    }
}

/// A grid whose cells are a few times as large as the area.
fn precision_for(reach_m: f64, latitude: f64) -> u32 {
    let doublings =
        (0..FULL_PRECISION + 4).take_while(|&n| reach_m * f64::from(1 << n) < HALF_WORLD_M).count();
    let narrowing = usize::from(latitude.abs() > 66.0) + usize::from(latitude.abs() > 80.0);
    (doublings.saturating_sub(1 + narrowing) as u32).clamp(1, FULL_PRECISION)
}

/// An area along one axis: its middle, and the degrees to each side.
struct Extent(Axis, f64, f64);

impl Extent {
    /// The index of the cell that is a `step` from the middle's. Steps wrap around the map.
    fn index(&self, step: i32, precision: u32) -> u32 {
        let middle = self.0.index_of(self.1, precision);
        if step == 0 { middle } else { middle.wrapping_add_signed(step) % (1 << precision) }
    }

    /// By how many degrees the area passes the lower edge of that cell, and the upper one.
    fn overhang(&self, step: i32, precision: u32) -> [f64; 2] {
        let [low, high] = self.0.edges(self.index(step, precision), precision);
        [low - (self.1 - self.2), self.1 + self.2 - high]
    }

    fn passes_neighbours(&self, precision: u32) -> bool {
        self.overhang(-1, precision)[0] > 0.0 || self.overhang(1, precision)[1] > 0.0
    }

    /// The index of the cell that is a `step` from the middle's, unless the area stops short of it.
    fn neighbour(&self, step: i32, precision: u32) -> Option<u32> {
        let stops_short = step != 0 && self.overhang(0, precision)[usize::from(step > 0)] < 0.0;
        (precision == 1 || !stops_short).then(|| self.index(step, precision))
    }
}
