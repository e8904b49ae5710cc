/// Makes text safe as content or as an attribute's value in HTML, SVG and XML.
pub fn escape_markup(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for character in text.chars() {
        match character {
            '&' => escaped += "&amp;",
            '<' => escaped += "&lt;",
            '>' => escaped += "&gt;",
            '"' => escaped += "&quot;",
            '\'' => escaped += "&#39;",
            // XML allows none of these.
            _ if character.is_control() || ['\u{fffe}', '\u{ffff}'].contains(&character) => {
                escaped.push(' ')
            }
            _ => escaped.push(character),
        }
    }
    escaped
}
