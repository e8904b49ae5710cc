use std::sync::Arc;

use romopt_fem::Point;

use crate::error::place;

/// A velocity or a force, as a function of `[x, y]` and perhaps of time.
#[derive(Clone)]
pub struct Field {
    function: Arc<dyn Fn([f64; 2], f64) -> [f64; 2] + Send + Sync>,
    is_steady: bool,
}

romopt_linalg::brief_debug!(Field: is_steady);

impl Field {
    /// One that does not change in time.
    pub fn steady(function: impl Fn([f64; 2]) -> [f64; 2] + Send + Sync + 'static) -> Self {
        Self { function: Arc::new(move |at, _| function(at)), is_steady: true }
    }

    /// One that does.
    pub fn unsteady(function: impl Fn([f64; 2], f64) -> [f64; 2] + Send + Sync + 'static) -> Self {
        Self { function: Arc::new(function), is_steady: false }
    }

    /// Whether it was made as [`steady`](Self::steady).
    pub fn is_steady(&self) -> bool {
        self.is_steady
    }

    /// Its value at a place and a time.
    pub fn at(&self, place: [f64; 2], time: f64) -> [f64; 2] {
        (self.function)(place, time)
    }

    /// Writes its values at some nodes into a velocity, or says where it has none.
    pub(crate) fn sample(
        &self,
        (points, time): (&[Point], f64),
        nodes: impl IntoIterator<Item = usize>,
        velocity: &mut [f64],
    ) -> Result<(), String> {
        for node in nodes {
            let value = self.at([points[node][0], points[node][1]], time);
            if !value.iter().all(|entry| entry.is_finite()) {
                let when = if self.is_steady { String::new() } else { format!(" and t = {time}") };
                return Err(format!("has no finite value at {}{when}", place(points[node])));
            }
            velocity[2 * node..][..2].copy_from_slice(&value);
        }
        Ok(())
    }
}

/// The same vector everywhere and always.
impl From<[f64; 2]> for Field {
    fn from(value: [f64; 2]) -> Self {
        Self::steady(move |_| value)
    }
}
