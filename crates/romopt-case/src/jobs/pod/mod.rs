//! The POD of snapshots, in memory or streamed.

mod results;
mod snapshots;
mod source;
mod types;

use std::time::Instant;

use romopt::linalg::faer::Mat;
use romopt::pod::{Decomposition, Method, Pod, Weighted};

pub use types::{Axis, PodBasis, PodOptions};

use crate::output::Output;
use crate::{Error, Input, events};
use results::Modes;
use snapshots::{Snapshots, Weight, read_vector};
use source::Source;

/// The energy to keep when nothing else is asked for.
const DEFAULT_ENERGY: f64 = 0.9999;

pub(crate) fn pod(
    inputs: &[Input],
    options: &PodOptions,
    output: &Output,
) -> Result<PodBasis, Error> {
    events::stage("reading the snapshots");
    let ranks = &output.ranks;
    let snapshots = Snapshots::open(inputs, options, ranks)?;
    let (length, count) = (snapshots.length, snapshots.count);
    let over = if ranks.size() > 1 { format!(" on {} ranks", ranks.size()) } else { String::new() };
    events::note(&format!("{count} snapshots of {length} entries{over}, {}", snapshots.layout));
    let weight = Weight::read(options, &snapshots, ranks)?;
    let coupled = weight.matrix.as_ref().map(|matrix| Weighted::new(matrix)).transpose()?;
    let request = request(options, snapshots.durations.as_deref())?;
    let request = match (&coupled, &weight.diagonal) {
        (Some(product), _) => request.inner_product(product),
        (_, Some(product)) => request.inner_product(product),
        _ => request,
    };
    let request = request.ranks(ranks);
    // A folder that cannot be made is found before the work.
    output.final_path("")?;

    // The ranks must all go the same way, so the one with the most rows decides.
    let longest = snapshots.shares.iter().copied().max().unwrap_or(0);
    let bytes = 8.0 * longest as f64 * count as f64 * if options.center { 2.0 } else { 1.0 };
    let fits = bytes <= options.memory || !ranks.any(!snapshots.is_in_memory())?;
    let has_rows = !ranks.any(!snapshots.has_rows())?;
    // Going by rows holds some eight square matrices with a row for each snapshot.
    let by_rows = has_rows
        && coupled.is_none()
        && weight.mesh.is_none()
        && count <= length
        && 64.0 * (count as f64).powi(2) <= options.memory.max(2e8);
    // A file stored the other way round is read whole for each block, so blocks are wide.
    let width =
        if has_rows { (options.memory.min(5e8) / 32.0 / longest as f64) as usize } else { 1 };

    let (mut source, clock) = (Source::new(snapshots, ranks), Instant::now());
    let path = source.snapshots.path.clone();
    let fault = |error| source::explain(error, &path);
    let (mut whole, mut streamed, mut kept) = (None, None, None);
    let (spectrum, modes) = match options.method {
        Method::Automatic | Method::Exact if !fits && by_rows => {
            events::counted_stage("decomposing", 2 * source.snapshots.rows.len() * count);
            let streamed = streamed.insert(request.by_rows(&mut source).map_err(fault)?);
            match options.keep_modes {
                true => {
                    let modes = kept.insert(source.modes(streamed).map_err(fault)?);
                    (streamed.spectrum(), Modes::Held(Mat::as_ref(modes)))
                }
                false => (streamed.spectrum(), Modes::ByRows(streamed)),
            }
        }
        method => {
            let found = match method {
                Method::Streaming => source.stream(&request, width),
                _ if fits => source.compute(&request),
                Method::Automatic => source.stream(&request, width),
                _ => return Err(Error::about(&path, format!(
                    "this method holds the snapshots in {} MB, which exceeds --memory; raise that, or leave out --method",
                    (bytes / 1e6).ceil()
                ))),
            }
            .map_err(fault)?;
            let whole = whole.insert(found);
            (whole.spectrum(), Modes::Held(whole.modes()))
        }
    };
    let seconds = clock.elapsed() - source.reading;
    results::write(spectrum, modes, (&mut source, &weight), output)?;
    spectrum.notice().inspect(|notice| tracing::warn!("{notice}"));
    let (spectrum, modes) = (spectrum.clone(), whole.map(Decomposition::into_modes).or(kept));
    Ok(PodBasis {
        spectrum,
        modes,
        mesh: weight.mesh.clone(),
        unknowns: length,
        snapshots: count,
        unknowns_per_rank: source.snapshots.shares,
        snapshots_in: if source.snapshots.in_rows { Axis::Rows } else { Axis::Columns },
        in_memory: fits && options.method != Method::Streaming,
        seconds: seconds.as_secs_f64(),
    })
}

fn request(options: &PodOptions, durations: Option<&[f64]>) -> Result<Pod<'static>, Error> {
    let unlimited =
        options.tolerance.is_none() && (options.modes.is_none() || options.gap.is_some());
    let mut request = Pod::default().method(options.method).center(options.center);
    request = options.modes.into_iter().fold(request, Pod::modes);
    request = options
        .energy
        .or(unlimited.then_some(DEFAULT_ENERGY))
        .into_iter()
        .fold(request, Pod::energy);
    request = options.tolerance.into_iter().fold(request, Pod::tolerance);
    request = options.gap.into_iter().fold(request, Pod::gap);
    if let Some(input) = &options.snapshot_weights {
        request = request.snapshot_weights(read_vector(input)?);
    } else if let Some(durations) = durations.filter(|_| !options.equal_weights) {
        events::note("each is weighted by the time that it stands for (else give --equal-weights)");
        request = request.snapshot_weights(durations.to_vec());
    }
    Ok(request)
}
