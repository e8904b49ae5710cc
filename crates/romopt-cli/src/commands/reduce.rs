use std::time::Instant;

use romopt::io::container;
use romopt::rom::Greedy;
use serde_json::json;

use crate::args::Reduce;
use crate::case::{Case, Model, locate};
use crate::error::Error;
use crate::folder::make_folder;
use crate::output::{Answer, Output};

pub(crate) fn reduce(options: &Reduce, output: &Output) -> Result<Answer, Error> {
    let case = Case::load(&options.source)?;
    output.ranks.check_same(&[case.fingerprint.into()])?;
    let Model::Fit(full) = &case.model else {
        return Err(Error::about(
            case.path(),
            "only `steady-heat` and `affine` cases have certified models; use `romopt run` or `romopt simulate`",
        ));
    };
    let path = options.model.clone().or(output.final_path("model.rom")?);
    let path = path
        .ok_or_else(|| Error::Usage("say where to save the model, with --model FILE".to_owned()))?;
    if path.is_dir() {
        return Err(Error::about(&path, "is a folder; give --model the name of a file"));
    }
    let is_writer = output.ranks.rank() == 0;
    path.parent().filter(|_| is_writer).into_iter().try_for_each(make_folder)?;

    let clock = Instant::now();
    let greedy = Greedy::default()
        .tolerance(options.tolerance)
        .max_size(options.max_size)
        .ranks(&output.ranks);
    let reduction = greedy.reduce(&full.problem).map_err(|error| locate(&case.document, error))?;
    let (model, seconds) = (&reduction.model, clock.elapsed().as_secs_f64());
    let target = match options.model {
        Some(_) => is_writer.then(|| path.clone()),
        None => output.path("model.rom")?,
    };
    target.iter().try_for_each(|target| container::save(target, super::MODEL, model))?;

    let mut text = format!(
        "Saved {}: {} basis vectors for {} unknowns, from {} full solves.\n\
         The relative error bound is at most {:.2e} on the training and validation points.",
        path.display(),
        model.size(),
        model.full_size(),
        reduction.full_solves,
        reduction.max_error_bound
    );
    if !reduction.converged {
        let cure =
            if model.size() >= options.max_size { "raise --max-size" } else { "ask for less" };
        text += &format!(
            "\nThat misses the tolerance; {cure}, or narrow the box. The bounds still hold."
        );
    }
    let json = json!({
        "status": if reduction.converged { "converged" } else { "tolerance-not-met" },
        "basis_size": model.size(),
        "max_error_bound": reduction.max_error_bound,
        "full_solves": reduction.full_solves,
        "coercivity_method": model.coercivity_method(),
        "unknowns": model.full_size(),
        "model": path.to_string_lossy(),
        "seconds": seconds,
    });
    output.answer(json, text, reduction.converged)
}
