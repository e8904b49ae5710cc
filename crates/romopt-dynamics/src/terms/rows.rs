//! The entries of a pointwise term, packed by rows. Each iteration of each time step reads them all.

/// The row, the site's place in the list of sites, and the factor's index; and the value.
pub(super) type Entry = ([usize; 3], f64);

#[derive(Clone, Default)]
pub(super) struct Rows {
    /// The row and the length of each run of entries.
    runs: Vec<[u32; 2]>,
    entries: Vec<([u32; 2], f64)>,
}

impl Rows {
    /// An index beyond 32 bits is cut off, and the term's own check refuses it.
    pub(super) fn push(&mut self, (indices, value): Entry) {
        let [row, site, factor] = indices.map(|index| index as u32);
        match self.runs.last_mut() {
            Some([last, length]) if *last == row => *length += 1,
            _ => self.runs.push([row, 1]),
        }
        self.entries.push(([site, factor], value));
    }

    pub(super) fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    fn runs(&self) -> impl Iterator<Item = (usize, &[([u32; 2], f64)])> {
        self.runs.iter().scan(&self.entries[..], |rest, &[row, length]| {
            let run;
            (run, *rest) = rest.split_at(length as usize);
            Some((row as usize, run))
        })
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = Entry> {
        self.runs().flat_map(|(i, run)| {
            run.iter().map(move |&([j, k], value)| ([i, j as usize, k as usize], value))
        })
    }

    /// Adds `value · gⱼ · yₖ` to row `i`.
    pub(super) fn add_image(&self, g: &[f64], y: &[f64], target: &mut [f64]) {
        for (i, run) in self.runs() {
            target[i] += run
                .iter()
                .map(|&([j, k], value)| value * g[j as usize] * y[k as usize])
                .sum::<f64>();
        }
    }
}
