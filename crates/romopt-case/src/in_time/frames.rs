//! The files of a series for ParaView.

use std::path::PathBuf;

use romopt::dynamics::Moment;
use romopt::io::vtu;

use crate::Error;
use crate::output::Output;

pub(crate) struct Frames {
    /// The `.pvd` file.
    series: PathBuf,
    intervals: usize,
    steps: usize,
    list: Vec<(f64, String)>,
}

impl Frames {
    /// `series` is its name and its intervals.
    pub(crate) fn new(
        series: Option<(&str, usize)>,
        steps: usize,
        output: Option<&Output>,
    ) -> Result<Option<Self>, Error> {
        let Some(((name, intervals), output)) = series.zip(output) else {
            return Ok(None);
        };
        let series = output.path(&format!("{name}.pvd"))?;
        Ok(series.map(|series| Self {
            series,
            intervals: intervals.min(steps),
            steps,
            list: Vec::new(),
        }))
    }

    fn name(&self, index: usize) -> String {
        format!("frames/{}-{index:04}.vtu", self.series.file_stem().unwrap_or_default().display())
    }

    fn is_frame(&self, step: usize) -> bool {
        let interval = |step: usize| step * self.intervals / self.steps;
        self.intervals > 0 && (step == 0 || interval(step) > interval(step - 1))
    }

    /// The numbers of the steps after which it writes.
    pub(crate) fn written_steps(&self) -> Vec<usize> {
        (0..=self.steps).filter(|&step| step == self.steps || self.is_frame(step)).collect()
    }

    /// Where to write the fields of this moment.
    pub(crate) fn paths(&mut self, Moment { step, time, is_last, .. }: Moment) -> Vec<PathBuf> {
        let frame = self.is_frame(step).then(|| self.name(self.list.len()));
        self.list.extend(frame.clone().map(|name| (time, name)));
        let names = frame.into_iter().chain(is_last.then(|| "solution.vtu".to_owned()));
        names.map(|name| self.series.with_file_name(name)).collect()
    }

    pub(crate) fn finish(self, output: &Output) -> Result<(), Error> {
        if self.list.is_empty() {
            return Ok(());
        }
        // Frames beyond these belong to an earlier, longer series.
        let mut later = self.list.len();
        while output.outdate(&self.name(later)) {
            later += 1;
        }
        Ok(vtu::write_series(&self.series, &self.list)?)
    }
}
