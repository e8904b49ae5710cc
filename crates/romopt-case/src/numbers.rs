//! Numbers as people read and type them.

/// A number to seven digits, without trailing zeros.
pub fn number(value: f64) -> String {
    rounded(value, 7)
}

/// A number to so many digits.
pub fn rounded(value: f64, digits: usize) -> String {
    let value: f64 = format!("{value:.*e}", digits - 1).parse().unwrap_or(value);
    if value == 0.0 || (1e-4..1e7).contains(&value.abs()) {
        format!("{value}")
    } else {
        format!("{value:e}")
    }
}

/// A size with a unit. A bare number counts megabytes.
pub fn bytes(text: &str) -> Result<f64, &'static str> {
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

/// A finite number above zero.
pub fn positive(text: &str) -> Result<f64, &'static str> {
    let number = text.parse().ok().filter(|number: &f64| *number > 0.0 && number.is_finite());
    number.ok_or("give a positive number, such as 1e-4")
}
