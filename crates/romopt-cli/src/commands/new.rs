use std::path::Path;

use romopt::io::gmsh;
use serde_json::json;

use crate::error::Error;
use crate::examples::{EXAMPLES, Example};
use crate::output::{Answer, aligned, make_folder, object, write_text};

pub(crate) fn new(name: Option<&str>, folder: Option<&Path>) -> Result<Answer, Error> {
    let Some(name) = name else {
        let text =
            aligned(EXAMPLES.map(|(name, summary, _)| [name.to_owned(), summary.to_owned()]));
        let json =
            json!({ "examples": object(EXAMPLES.map(|(name, summary, _)| (name, summary))) });
        return Ok(Answer { json, text, converged: true });
    };
    let (example, folder) = (Example::named(name)?, folder.unwrap_or(Path::new(name)));
    let paths = [Example::CASE, Example::MESH, Example::SENSORS].map(|file| folder.join(file));
    if let Some(taken) = paths.iter().find(|path| path.exists()) {
        return Err(Error::about(taken, "exists already; name another folder, or remove it first"));
    }
    let [case, mesh, sensors] = &paths;
    make_folder(folder)?;
    gmsh::write(mesh, &example.mesh)?;
    write_text(sensors, &example.sensors)?;
    write_text(case, example.case)?;
    let text = format!(
        "Wrote {0}, with its mesh and sensors. Run it with `romopt run {0}`.",
        case.display()
    );
    let json = json!({ "case": case.to_string_lossy(), "files": paths.each_ref().map(|path| path.to_string_lossy()) });
    Ok(Answer { json, text, converged: true })
}
