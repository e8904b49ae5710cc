use clap::CommandFactory;
use clap_complete::Shell;
use serde_json::json;

use crate::args::Arguments;
use crate::output::Answer;

pub(crate) fn completions(shell: Shell) -> Answer {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "romopt", &mut script);
    let text = String::from_utf8_lossy(&script).into_owned();
    Answer { json: json!({ "script": text }), text, converged: true }
}
