//! The values that options take.

pub(crate) fn sides(text: &str) -> Result<[usize; 3], &'static str> {
    let side = |word: &str| word.trim().parse().ok().filter(|&side: &usize| side > 0);
    match text.split(['x', 'X', '×', ',']).map(side).collect::<Option<Vec<_>>>().as_deref() {
        Some(&[nx, ny]) => Ok([nx, ny, 1]),
        Some(&[nx, ny, nz]) => Ok([nx, ny, nz]),
        _ => Err("give the points in each direction, such as 200x100"),
    }
}

pub(crate) fn fraction(text: &str) -> Result<f64, &'static str> {
    let number = text.parse().ok().filter(|number: &f64| *number > 0.0 && *number <= 1.0);
    number.ok_or("give a fraction above 0 and at most 1")
}

/// A size with a unit. A bare number counts megabytes.
pub(crate) fn bytes(text: &str) -> Result<f64, &'static str> {
    let text = text.to_ascii_uppercase();
    let (number, unit) = text.split_at(text.find(['K', 'M', 'G', 'T', 'B']).unwrap_or(text.len()));
    let unit = match unit.trim_end_matches("IB").trim_end_matches('B') {
        "" if unit == "B" => Some(1.0),
        "K" => Some(1e3),
        "" | "M" => Some(1e6),
        "G" => Some(1e9),
        "T" => Some(1e12),
        _ => None,
    };
    let size = unit.zip(positive(number.trim()).ok());
    size.map(|(unit, number)| unit * number).ok_or("give a size such as 500M or 8G")
}

pub(crate) fn assignment(text: &str) -> Result<(String, String), &'static str> {
    let (name, value) = text.split_once('=').ok_or("write it as NAME=VALUE")?;
    Ok((name.trim().to_owned(), value.trim().to_owned()))
}

pub(crate) fn positive(text: &str) -> Result<f64, &'static str> {
    let number = text.parse().ok().filter(|number: &f64| *number > 0.0 && number.is_finite());
    number.ok_or("give a positive number, such as 1e-4")
}
