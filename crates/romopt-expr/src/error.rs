/// Why a formula could not be parsed.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("in `{excerpt}` at column {column}: {problem}")]
pub struct Error {
    excerpt: String,
    column: usize,
    problem: String,
}

impl Error {
    pub(crate) fn new(text: &str, offset: usize, problem: impl Into<String>) -> Self {
        let mut excerpt: String = text.chars().take(80).collect();
        if excerpt.len() < text.len() {
            excerpt += "...";
        }
        Self { excerpt, column: text[..offset].chars().count() + 1, problem: problem.into() }
    }

    /// The character at which the fault was found, counted from 1.
    pub fn column(&self) -> usize {
        self.column
    }
}
