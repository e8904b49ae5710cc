use std::fmt::Write;

use crate::examples::{Example, Made, texts};

pub(super) const EXAMPLES: &[Example] = &[
    Example::new(
        "wind-farm",
        "the thrusts that get the most power from three turbines in a row",
        include_str!("wind-farm.toml"),
        || lattice([3, 1], [5.0, 0.0], 1.0 / 32.0),
    ),
    Example::new(
        "wind-farm-array",
        "the same for 24 turbines in four rows; it takes a minute or two",
        include_str!("wind-farm-array.toml"),
        || lattice([6, 4], [5.0, 3.0], 100.0),
    ),
];

/// Turbines on a lattice from the origin, whose spacing is in diameters.
fn lattice([columns, rows]: [u8; 2], spacing: [f64; 2], diameter: f64) -> Made {
    let mut layout = "x,y,diameter\n".to_owned();
    for place in (0..rows).flat_map(|j| (0..columns).map(move |i| [i, j])) {
        let [x, y] = [0, 1].map(|axis| f64::from(place[axis]) * spacing[axis] * diameter);
        let _ = writeln!(layout, "{x},{y},{diameter}");
    }
    Ok(texts(vec![("turbines.csv", layout)]))
}
