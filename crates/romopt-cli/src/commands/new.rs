use std::path::Path;

use romopt::io::gmsh;
use serde_json::json;

use crate::error::Error;
use crate::examples::{EXAMPLES, Example};
use crate::folder::make_folder;
use crate::output::{Answer, aligned, object, write_text};

pub(crate) fn new(name: Option<&str>, folder: Option<&Path>) -> Result<Answer, Error> {
    let Some(name) = name else {
        let text =
            aligned(EXAMPLES.map(|(name, summary, _)| [name.to_owned(), summary.to_owned()]));
        let json =
            json!({ "examples": object(EXAMPLES.map(|(name, summary, _)| (name, summary))) });
        return Ok(Answer { json, text, converged: true });
    };
    let (example, folder) = (Example::named(name)?, folder.unwrap_or(Path::new(name)));
    let files = [Example::CASE].into_iter().chain(example.mesh.as_ref().map(|_| Example::MESH));
    let files = files.chain(example.files.iter().map(|file| file.0));
    let paths: Vec<_> = files.map(|file| folder.join(file)).collect();
    if let Some(taken) = paths.iter().find(|path| path.exists()) {
        return Err(Error::about(taken, "exists already; name another folder, or remove it first"));
    }
    make_folder(folder)?;
    example.mesh.iter().try_for_each(|mesh| gmsh::write(&paths[1], mesh))?;
    example.files.iter().try_for_each(|(name, text)| write_text(&folder.join(name), text))?;
    write_text(&paths[0], example.case)?;
    let has_aim =
        ["[objective", "[training]", "[wind]"].iter().any(|table| example.case.contains(table));
    let command = if has_aim { "run" } else { "simulate" };
    let data = if paths.len() > 1 { ", with its files" } else { "" };
    let case = paths[0].display();
    let text = format!("Wrote {case}{data}. Run it with `romopt {command} {case}`.");
    let files: Vec<_> = paths.iter().map(|path| path.to_string_lossy()).collect();
    let json = json!({ "case": files[0], "files": files });
    Ok(Answer { json, text, converged: true })
}
