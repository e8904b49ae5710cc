//! TOML, and two things that people type which it forbids, but which have only one meaning.

use toml::Table;
use toml::de::Error;

/// The most repairs to a file. Each takes a pass over it.
const MOST_REPAIRS: usize = 1000;

/// Repairs stay within their line, so that places in `text` are those of the file.
pub(crate) fn parse(text: &mut String) -> Result<Table, Error> {
    for _ in 0..MOST_REPAIRS {
        match text.parse() {
            Err(error) if repair(text, &error).is_some() => {}
            result => return result,
        }
    }
    text.parse()
}

fn repair(text: &mut String, error: &Error) -> Option<()> {
    let at = text.floor_char_boundary(error.span()?.start);
    let is_in_name = |c: char| {
        c.is_ascii_alphanumeric()
            || "_-".contains(c)
            || !(c.is_ascii() || c.is_whitespace() || "“”„‘’".contains(c))
    };
    if error.message().contains("escape") || error.message().contains("unicode") {
        // A Windows path in double quotes.
        let line = text[..at].rfind('\n').map_or(0, |end| end + 1);
        text.insert(line + text[line..text.ceil_char_boundary(at + 1)].rfind('\\')?, '\\');
    } else if error.message().contains("key") {
        // A name such as Träger, without quotes.
        let start = text[..at].trim_end_matches(is_in_name).len();
        let end = text.len() - text[at..].trim_start_matches(is_in_name).len();
        if text[start..end].is_ascii() || text[..start].ends_with(['"', '\'']) {
            return None;
        }
        text.insert(end, '"');
        text.insert(start, '"');
    } else {
        return None;
    }
    Some(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn paths_and_names_read_as_they_were_meant() {
        let typed = r#"
            mesh = "C:\Users\x y\Ärger\mesh.msh"
            Träger = { 熱 = 1 }
            [boundaries.стена-1]
        "#;
        let table = parse(&mut typed.to_owned()).unwrap();
        assert_eq!(table["mesh"].as_str(), Some(r"C:\Users\x y\Ärger\mesh.msh"));
        assert_eq!(table["Träger"]["熱"].as_integer(), Some(1));
        assert!(table["boundaries"].get("стена-1").is_some());
        for wrong in ["ä = 1\nä = 2", "a = “b”", "ä ö = 1"] {
            assert!(parse(&mut wrong.to_owned()).is_err(), "{wrong}");
        }
    }
}
