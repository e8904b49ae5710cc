//! Clock times and dates, as loggers and spreadsheets write them.

use chrono::{Datelike, NaiveDate};

const DAY: f64 = 86_400.0;

/// `%Y` would take a year of two digits as it stands, so `%y` comes first.
const DATES: [&str; 14] = [
    "%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d.%m.%y", "%d.%m.%Y", "%m/%d/%y", "%m/%d/%Y", "%d/%m/%y",
    "%d/%m/%Y", "%d-%m-%Y", "%m-%d-%Y", "%d-%b-%Y", "%d %b %Y", "%b %d %Y",
];

/// The row at fault, and what is wrong with it.
type Fault = (Option<usize>, String);

/// A date's text, which may be empty, and the seconds since its midnight.
struct Moment {
    date: String,
    seconds: f64,
    /// The seconds by which its clock is ahead of UTC, if it says. They are taken off the others.
    offset: Option<f64>,
}

fn moment(text: &str) -> Result<Moment, String> {
    let start = text.find(':').map_or(text.len(), |colon| {
        text[..colon].trim_end_matches(|c: char| c.is_ascii_digit()).len()
    });
    let (date, clock) = (
        text[..start].trim_end_matches([' ', 'T', ',', '_']).trim().replace(", ", " "),
        &text[start..],
    );
    let quoted = crate::text::excerpt(text);
    if date.is_empty()
        && clock.matches(':').count() == 1
        && clock.ends_with(|c: char| c.is_ascii_digit())
        && !clock.contains(['.', ','])
    {
        return Err(format!(
            "`{quoted}` may be hours and minutes, or minutes and seconds; write all three, as in 14:05:30"
        ));
    }
    let seconds = if clock.is_empty() && !date.is_empty() {
        Some((0.0, None))
    } else {
        since_midnight(&clock.to_lowercase())
    };
    let (seconds, offset) = seconds.ok_or_else(|| {
        format!(
            "`{quoted}` is no time; write a number, or a time as in 14:05:30 or 2025-03-01 14:05:30"
        )
    })?;
    Ok(Moment { date, seconds: seconds - offset.unwrap_or(0.0), offset })
}

/// The seconds, and those of any offset from UTC.
fn since_midnight(clock: &str) -> Option<(f64, Option<f64>)> {
    let (digits, rest) = clock.split_at(
        clock.find(|c: char| !c.is_ascii_digit() && !":.,".contains(c)).unwrap_or(clock.len()),
    );
    let parts: Vec<f64> =
        digits.split(':').map(|part| part.replace(',', ".").parse().ok()).collect::<Option<_>>()?;
    let [mut hours, minutes, seconds] = match parts[..] {
        // A spreadsheet's form for short times.
        [minutes, seconds] if digits.contains(['.', ',']) => [0.0, minutes, seconds],
        [hours, minutes] => [hours, minutes, 0.0],
        [hours, minutes, seconds] => [hours, minutes, seconds],
        [hours, minutes, seconds, thousandths] => [hours, minutes, seconds + 1e-3 * thousandths],
        _ => return None,
    };
    let offset = match rest.trim() {
        "" => None,
        "z" | "utc" => Some(0.0),
        half @ ("am" | "pm") => {
            hours = hours % 12.0 + if half == "pm" { 12.0 } else { 0.0 };
            None
        }
        offset => {
            let packed: f64 =
                offset.replace(':', "").parse().ok().filter(|_| offset.starts_with(['+', '-']))?;
            Some(match offset.len() {
                ..=3 => 3600.0 * packed,
                _ => 3600.0 * (packed / 100.0).trunc() + 60.0 * (packed % 100.0),
            })
        }
    };
    (seconds < 61.0 && (minutes < 60.0 || hours == 0.0))
        .then_some((3600.0 * hours + 60.0 * minutes + seconds, offset))
}

/// The seconds from the origin, or else from the first row, to each row.
///
/// Without dates, a fall of more than half a day is a midnight. Where the dates can be read both
/// ways, the reading that makes the log shortest is taken.
pub(super) fn seconds(texts: &[String], origin: Option<&str>) -> Result<Vec<f64>, Fault> {
    let rows = texts
        .iter()
        .enumerate()
        .map(|(row, text)| moment(text).map_err(|problem| (Some(row), problem)));
    let rows: Vec<Moment> = rows.collect::<Result<_, _>>()?;
    if let Some(text) = origin.filter(|text| !text.contains(':')) {
        let problem = format!(
            "`start_time` is `{}`, but this log has clock times; write it as they are, as in \"14:05:30\"",
            crate::text::excerpt(text)
        );
        return Err((None, problem));
    }
    let origin = origin
        .map(moment)
        .transpose()
        .map_err(|problem| (None, format!("`start_time`: {problem}")))?;
    let (first, mut days) = (&rows[0], vec![0; rows.len()]);
    let day = |date: &str, form: &str| {
        NaiveDate::parse_from_str(date, form).ok().map(|date| date.num_days_from_ce())
    };
    let mut origin_day = None;
    if first.date.is_empty() {
        (1..rows.len()).for_each(|row| {
            days[row] =
                days[row - 1] + i32::from(rows[row].seconds < rows[row - 1].seconds - 0.5 * DAY)
        });
    } else {
        let read = |form: &'static str| {
            Some((form, rows.iter().map(|row| day(&row.date, form)).collect::<Option<Vec<i32>>>()?))
        };
        let length = |(_, days): &(_, Vec<i32>)| {
            days.windows(2).map(|pair| (pair[1] - pair[0]).abs()).sum::<i32>()
        };
        let Some((form, found)) = DATES.into_iter().filter_map(read).min_by_key(length) else {
            let readable =
                |form: &&str| rows.iter().take_while(|row| day(&row.date, form).is_some()).count();
            let row = DATES.iter().map(readable).max().unwrap_or(0);
            return Err((
                Some(row),
                format!(
                    "`{}` is no time, or has no date like the others; write it as in 2025-03-01 14:05:30",
                    crate::text::excerpt(&texts[row])
                ),
            ));
        };
        if let Some(Moment { date, .. }) = origin.as_ref().filter(|origin| !origin.date.is_empty())
        {
            // The log's own form may be either way round, so the reading nearest to the log is taken.
            let readings = [form].into_iter().chain(DATES).filter_map(|form| day(date, form));
            let nearest = readings.min_by_key(|own| (own - found[0]).abs());
            origin_day = Some(nearest.ok_or_else(|| {
                (None, format!("`start_time`: `{date}` is no date; write it as in 2025-03-01"))
            })?);
        }
        days = found;
    }
    // An origin without an offset is on the log's clock.
    let zero = origin.as_ref().map_or(first.seconds, |origin| {
        origin.seconds - first.offset.filter(|_| origin.offset.is_none()).unwrap_or(0.0)
    });
    let zero_day = origin_day.unwrap_or_else(|| {
        days[0] + i32::from(zero < first.seconds - 0.5 * DAY)
            - i32::from(zero > first.seconds + 0.5 * DAY)
    });
    // Rounding to microseconds gives the same numbers as a log in seconds has.
    let elapsed = |(row, day): (&Moment, &i32)| {
        ((f64::from(day - zero_day) * DAY + row.seconds - zero) * 1e6).round() / 1e6
    };
    Ok(rows.iter().zip(&days).map(elapsed).collect())
}
