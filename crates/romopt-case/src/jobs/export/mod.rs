//! A saved model in a form that other programs read.

mod exported;

use std::path::Path;

use indexmap::IndexMap;
use romopt::io::bundle::{self, Item};
use romopt::io::fmu::{self, Version};
use serde::Serialize;

use crate::folder::check_writable;
use crate::saved_model::AnyModel;
use crate::{Error, EvalOptions, Input, SavedModel};
use exported::Exported;

/// How [`Runner::export`](crate::Runner::export) writes a model.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ExportOptions {
    /// Names and values: of parameters, or of a projection's `impulse` and `initial_state`. In an
    /// FMU, the parameters stay free and start there.
    pub set: Vec<(String, String)>,
    /// What to read where those values name a file.
    pub inputs: Vec<(String, Input)>,
    /// The version of FMI, 2 or 3. The default is 2.
    pub fmi: Option<u8>,
}

/// The result of [`Runner::export`](crate::Runner::export).
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct Export {
    /// The file that was written.
    pub file: String,
    /// `mat`, `npz`, `fmi2` or `fmi3`.
    pub format: &'static str,
    /// The number of states.
    pub order: usize,
    /// The names of the inputs. In a file of matrices, the last may be a constant that is held at 1.
    pub input_names: Vec<String>,
    /// Whether it is.
    pub has_constant: bool,
    /// Those of the outputs.
    pub output_names: Vec<String>,
    /// The parameters' values.
    pub parameters: IndexMap<String, f64>,
    /// The path of the binary in an FMU, if it has one.
    pub binary: Option<String>,
}

fn format_of(target: &Path, fmi: Option<u8>) -> Result<&'static str, Error> {
    let extension = target.extension().unwrap_or_default().to_ascii_lowercase();
    match (extension.to_str(), fmi) {
        (Some("fmu"), None | Some(2)) => Ok("fmi2"),
        (Some("fmu"), Some(3)) => Ok("fmi3"),
        (Some("fmu"), _) => Err(Error::Usage("--fmi must be 2 or 3".into())),
        (Some("mat"), None) => Ok("mat"),
        (Some("npz"), None) => Ok("npz"),
        (Some("mat" | "npz"), _) => {
            Err(Error::Usage("--fmi is for a file that ends in .fmu".into()))
        }
        _ => Err(Error::about(target, "the name tells the format; end it in .mat, .npz or .fmu")),
    }
}

pub(crate) fn export(
    model: &Input,
    target: &Path,
    options: &ExportOptions,
) -> Result<Export, Error> {
    let format = format_of(target, options.fmi)?;
    let SavedModel { path, model } = &SavedModel::read(model)?;
    let settings = EvalOptions {
        set: options.set.clone(),
        inputs: options.inputs.clone(),
        ..EvalOptions::default()
    };
    let exported = match model {
        AnyModel::Projection(own) => Exported::of_projection(own, path, &settings)?,
        AnyModel::Linear(own) => Exported::of_linear(own, path, &settings)?,
        AnyModel::Certified(_) => {
            let fault = "a steady model has no states in time, and only `eval` reads it; reduce a `transient-heat` or `control` case";
            return Err(Error::about(path, fault));
        }
    };
    if target
        .canonicalize()
        .is_ok_and(|own| own.is_dir() || path.canonicalize().is_ok_and(|model| model == own))
    {
        return Err(Error::about(
            target,
            "this is a folder or the model itself; give --to another name",
        ));
    }
    check_writable(target)?;

    let Exported { unit, matrices, x0 } = &exported;
    let mut result = Export {
        file: target.to_string_lossy().into_owned(),
        format,
        order: unit.order,
        input_names: unit.inputs.iter().map(|own| own.0.clone()).collect(),
        has_constant: false,
        output_names: unit.outputs.clone(),
        parameters: unit.parameters.iter().map(|own| (own.name.clone(), own.start)).collect(),
        binary: None,
    };
    if format.starts_with("fmi") {
        let binary =
            fmu::write(target, unit, if format == "fmi2" { Version::Two } else { Version::Three })?;
        let warn = |cause: &String| {
            tracing::warn!(
                "{cause}, so the FMU holds only its C source; name a compiler in CC, or let the importer compile it"
            );
        };
        result.binary = binary.inspect_err(warn).ok();
        return Ok(result);
    }
    result.has_constant = unit.rest.len() > unit.inputs.len();
    result.input_names.extend(result.has_constant.then(|| "constant".to_owned()));
    let (names, values): (Vec<String>, Vec<f64>) = result.parameters.clone().into_iter().unzip();
    let mut items: Vec<_> =
        matrices.iter().map(|(name, matrix)| (*name, Item::Matrix(matrix.as_ref()))).collect();
    items.extend([
        ("x0", Item::Vector(x0)),
        ("input_names", Item::Names(&result.input_names)),
        ("output_names", Item::Names(&result.output_names)),
        ("parameter_names", Item::Names(&names)),
        ("parameter_values", Item::Vector(&values)),
    ]);
    let write = if format == "mat" { bundle::write_mat } else { bundle::write_npz };
    write(target, &items)?;
    Ok(result)
}
