//! The term `−∫ (u · ∇) u · v` and its derivatives, without a matrix. Cells go through the kernels
//! eight at a time, one in each lane of a vector.

use pulp::Simd;
use romopt_fem::{CellKind, Space};

const LANES: usize = 8;

type Lanes = [f64; LANES];

#[derive(Clone, Copy)]
pub(crate) enum Operation<'a> {
    /// The term at a velocity.
    Value(&'a [f64]),
    /// Its derivative at a velocity, along a change.
    Tangent(&'a [f64], &'a [f64]),
    /// The gradient at a velocity of the term times weights.
    Adjoint(&'a [f64], &'a [f64]),
    /// The term for a velocity that carries another field.
    Carried(&'a [f64], &'a [f64]),
    /// The gradient in the velocity of that term times weights, given the carried field.
    ByCarrier(&'a [f64], &'a [f64]),
    /// The same in the carried field, given the velocity.
    ByCarried(&'a [f64], &'a [f64]),
}

/// What changes in a derivative of the term.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Varied {
    /// As in Picard's iteration.
    Carried,
    Carrier,
    Both,
}

/// The triangles, and the quadrilaterals.
pub(crate) enum Convection {
    Linear(Cells<3>, Cells<4>),
    Quadratic(Cells<6>, Cells<9>),
}

pub(crate) struct Cells<const NODES: usize> {
    count: usize,
    /// For each quadrature point and node, the value and the two slopes in the reference cell.
    shapes: Vec<[[f64; 3]; NODES]>,
    /// For each batch. The last is filled up with cells of no area.
    nodes: Vec<[[u32; LANES]; NODES]>,
    /// For each batch and point, the weight times `∂ξₐ/∂x` and `∂ξₐ/∂y`.
    duals: Vec<[[Lanes; 2]; 2]>,
}

impl Convection {
    pub(crate) fn new(space: &Space) -> Self {
        use CellKind::{Quadrilateral4, Quadrilateral9, Triangle3, Triangle6};
        match space.layout().order() {
            1 => Self::Linear(Cells::new(space, Triangle3), Cells::new(space, Quadrilateral4)),
            _ => Self::Quadratic(Cells::new(space, Triangle6), Cells::new(space, Quadrilateral9)),
        }
    }

    /// Adds to `sum`. The rows of the term at each node are multiplied by its entry in `mask`.
    pub(crate) fn add(&self, operation: Operation, mask: &[f64], sum: &mut [f64]) {
        let arch = pulp::Arch::new();
        match self {
            Self::Linear(triangles, quadrilaterals) => {
                arch.dispatch(Kernel { cells: triangles, operation, mask, sum: &mut *sum });
                arch.dispatch(Kernel { cells: quadrilaterals, operation, mask, sum });
            }
            Self::Quadratic(triangles, quadrilaterals) => {
                arch.dispatch(Kernel { cells: triangles, operation, mask, sum: &mut *sum });
                arch.dispatch(Kernel { cells: quadrilaterals, operation, mask, sum });
            }
        }
    }

    /// Hands `add` the entries of the derivative at a velocity.
    pub(crate) fn jacobian(
        &self,
        velocity: &[f64],
        varied: Varied,
        mut add: impl FnMut(usize, usize, f64),
    ) {
        match self {
            Self::Linear(triangles, quadrilaterals) => {
                triangles.jacobian(velocity, varied, &mut add);
                quadrilaterals.jacobian(velocity, varied, &mut add);
            }
            Self::Quadratic(triangles, quadrilaterals) => {
                triangles.jacobian(velocity, varied, &mut add);
                quadrilaterals.jacobian(velocity, varied, &mut add);
            }
        }
    }
}

impl<const NODES: usize> Cells<NODES> {
    fn new(space: &Space, kind: CellKind) -> Self {
        // Exact on straight triangles.
        let table = space.tabulate(kind, 3 * space.layout().order() - 1);
        let (count, points) = (table.nodes.len() / NODES, table.shapes.len());
        let shapes = table.shapes.iter().map(|all| {
            std::array::from_fn(|i| [all[i].value, all[i].gradient[0], all[i].gradient[1]])
        });
        let mut nodes = vec![[[0; LANES]; NODES]; count.div_ceil(LANES)];
        let mut duals = vec![[[[0.0; LANES]; 2]; 2]; nodes.len() * points];
        for (cell, batch, lane) in (0..count).map(|cell| (cell, cell / LANES, cell % LANES)) {
            (0..NODES).for_each(|i| nodes[batch][i][lane] = table.nodes[cell * NODES + i] as u32);
            for (point, a, d) in (0..4 * points).map(|k| (k / 4, k / 2 % 2, k % 2)) {
                duals[batch * points + point][a][d][lane] =
                    table.weighted_duals[cell * points + point][a][d];
            }
        }
        Self { count, shapes: shapes.collect(), nodes, duals }
    }

    fn jacobian(&self, velocity: &[f64], varied: Varied, add: &mut impl FnMut(usize, usize, f64)) {
        for (batch, lane) in (0..self.count).map(|cell| (cell / LANES, cell % LANES)) {
            let nodes = self.nodes[batch].map(|lanes| lanes[lane] as usize);
            let mut local = [[[[0.0; 2]; 2]; NODES]; NODES];
            for (shapes, duals) in self.shapes.iter().zip(&self.duals[batch * self.shapes.len()..])
            {
                let slope =
                    |[_, a, b]: [f64; 3], d: usize| a * duals[0][d][lane] + b * duals[1][d][lane];
                let jets = [0, 1].map(|c| {
                    let terms =
                        |k| (0..NODES).map(move |i| velocity[2 * nodes[i] + c] * shapes[i][k]);
                    [0, 1, 2].map(|k| terms(k).sum::<f64>())
                });
                for (column, &trial) in local.iter_mut().zip(shapes) {
                    let along = jets[0][0] * slope(trial, 0) + jets[1][0] * slope(trial, 1);
                    let along = if varied == Varied::Carrier { 0.0 } else { along };
                    let value = if varied == Varied::Carried { 0.0 } else { trial[0] };
                    let entry = |c, d| value * slope(jets[c], d) + if c == d { along } else { 0.0 };
                    let block = [[entry(0, 0), entry(0, 1)], [entry(1, 0), entry(1, 1)]];
                    for (sums, test) in column.iter_mut().zip(shapes) {
                        let pairs = sums.as_flattened_mut().iter_mut().zip(block.as_flattened());
                        pairs.for_each(|(sum, entry)| *sum -= test[0] * entry);
                    }
                }
            }
            for (j, i) in (0..NODES).flat_map(|j| (0..NODES).map(move |i| (j, i))) {
                for (c, d) in [(0, 0), (1, 0), (0, 1), (1, 1)] {
                    add(2 * nodes[i] + c, 2 * nodes[j] + d, local[j][i][c][d]);
                }
            }
        }
    }
}

struct Kernel<'a, const NODES: usize> {
    cells: &'a Cells<NODES>,
    operation: Operation<'a>,
    mask: &'a [f64],
    sum: &'a mut [f64],
}

/// Both components at the nodes of a batch.
type Local<const NODES: usize> = [[Lanes; 2]; NODES];

#[inline(always)]
fn gather<const NODES: usize>(
    nodes: &[[u32; LANES]; NODES],
    vector: &[f64],
    mask: Option<&[f64]>,
    local: &mut Local<NODES>,
) {
    let pairs = vector.as_chunks::<2>().0;
    for (nodes, local) in nodes.iter().zip(local) {
        for (lane, &node) in nodes.iter().enumerate() {
            let ([u, v], factor) =
                (pairs[node as usize], mask.map_or(1.0, |mask| mask[node as usize]));
            (local[0][lane], local[1][lane]) = (factor * u, factor * v);
        }
    }
}

/// The vector instructions, and which part of a batch they work on.
#[derive(Clone, Copy)]
struct Part<S>(S, usize);

impl<S: Simd> Part<S> {
    #[inline(always)]
    fn load(self, lanes: &Lanes) -> S::f64s {
        S::as_simd_f64s(lanes).0[self.1]
    }

    /// Both components' value (0), or slope along a reference coordinate (1 or 2).
    #[inline(always)]
    fn interpolate<const NODES: usize>(
        self,
        shapes: &[[f64; 3]; NODES],
        which: usize,
        local: &Local<NODES>,
    ) -> [S::f64s; 2] {
        let mut sums = [self.0.splat_f64s(0.0); 2];
        for i in 0..NODES {
            let shape = self.0.splat_f64s(shapes[i][which]);
            sums[0] = self.0.mul_add_e_f64s(shape, self.load(&local[i][0]), sums[0]);
            sums[1] = self.0.mul_add_e_f64s(shape, self.load(&local[i][1]), sums[1]);
        }
        sums
    }

    /// Subtracts a vector times each shape function's value or slope.
    #[inline(always)]
    fn test<const NODES: usize>(
        self,
        shapes: &[[f64; 3]; NODES],
        which: usize,
        vector: [S::f64s; 2],
        sums: &mut [[S::f64s; 2]; NODES],
    ) {
        for i in 0..NODES {
            let shape = self.0.splat_f64s(-shapes[i][which]);
            sums[i][0] = self.0.mul_add_e_f64s(shape, vector[0], sums[i][0]);
            sums[i][1] = self.0.mul_add_e_f64s(shape, vector[1], sums[i][1]);
        }
    }

    #[inline(always)]
    fn dot(self, a: [S::f64s; 2], b: [S::f64s; 2]) -> S::f64s {
        self.0.mul_add_e_f64s(a[0], b[0], self.0.mul_f64s(a[1], b[1]))
    }

    /// `shares[0] · vectors[0] + shares[1] · vectors[1]`.
    #[inline(always)]
    fn combine(self, shares: [S::f64s; 2], [a, b]: [[S::f64s; 2]; 2]) -> [S::f64s; 2] {
        [self.dot(shares, [a[0], b[0]]), self.dot(shares, [a[1], b[1]])]
    }

    /// The weighted velocity in reference coordinates, and the slopes along those.
    #[inline(always)]
    fn motion<const NODES: usize>(
        self,
        shapes: &[[f64; 3]; NODES],
        duals: [[S::f64s; 2]; 2],
        local: &Local<NODES>,
    ) -> ([S::f64s; 2], [[S::f64s; 2]; 2]) {
        let value = self.interpolate(shapes, 0, local);
        let slopes = [self.interpolate(shapes, 1, local), self.interpolate(shapes, 2, local)];
        ([self.dot(duals[0], value), self.dot(duals[1], value)], slopes)
    }

    #[inline(always)]
    fn integrate<const NODES: usize>(
        self,
        operation: Operation,
        shapes: &[[[f64; 3]; NODES]],
        duals: &[[[Lanes; 2]; 2]],
        [velocity, other]: &[Local<NODES>; 2],
    ) -> [[S::f64s; 2]; NODES] {
        let (simd, mut sums) = (self.0, [[self.0.splat_f64s(0.0); 2]; NODES]);
        for (shapes, [a, b]) in shapes.iter().zip(duals) {
            let duals =
                [[self.load(&a[0]), self.load(&a[1])], [self.load(&b[0]), self.load(&b[1])]];
            let (speeds, slopes) = self.motion(shapes, duals, velocity);
            match operation {
                Operation::Value(_) => {
                    self.test(shapes, 0, self.combine(speeds, slopes), &mut sums)
                }
                Operation::Tangent(..) => {
                    let (other_speeds, other_slopes) = self.motion(shapes, duals, other);
                    let (a, b) =
                        (self.combine(speeds, other_slopes), self.combine(other_speeds, slopes));
                    let both = [simd.add_f64s(a[0], b[0]), simd.add_f64s(a[1], b[1])];
                    self.test(shapes, 0, both, &mut sums);
                }
                Operation::Carried(..) => {
                    let (_, slopes) = self.motion(shapes, duals, other);
                    self.test(shapes, 0, self.combine(speeds, slopes), &mut sums);
                }
                Operation::Adjoint(..) | Operation::ByCarrier(..) | Operation::ByCarried(..) => {
                    let weights = self.interpolate(shapes, 0, other);
                    if !matches!(operation, Operation::ByCarried(..)) {
                        let shares = [self.dot(weights, slopes[0]), self.dot(weights, slopes[1])];
                        self.test(shapes, 0, self.combine(shares, duals), &mut sums);
                    }
                    if !matches!(operation, Operation::ByCarrier(..)) {
                        for (axis, speed) in speeds.into_iter().enumerate() {
                            let carried = [
                                simd.mul_f64s(speed, weights[0]),
                                simd.mul_f64s(speed, weights[1]),
                            ];
                            self.test(shapes, 1 + axis, carried, &mut sums);
                        }
                    }
                }
            }
        }
        sums
    }
}

impl<const NODES: usize> pulp::WithSimd for Kernel<'_, NODES> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { cells, operation, mask, sum } = self;
        let (mut inputs, mut output) =
            ([[[[0.0; LANES]; 2]; NODES]; 2], [[[0.0; LANES]; 2]; NODES]);
        let (velocity, other, other_mask, row_mask) = match operation {
            Operation::Value(velocity) => (velocity, None, None, Some(mask)),
            Operation::Tangent(velocity, other) | Operation::Carried(velocity, other) => {
                (velocity, Some(other), None, Some(mask))
            }
            Operation::Adjoint(field, weights)
            | Operation::ByCarrier(field, weights)
            | Operation::ByCarried(field, weights) => (field, Some(weights), Some(mask), None),
        };
        let pairs = sum.as_chunks_mut::<2>().0;
        for (nodes, duals) in cells.nodes.iter().zip(cells.duals.chunks(cells.shapes.len())) {
            gather(nodes, velocity, None, &mut inputs[0]);
            if let Some(other) = other {
                gather(nodes, other, other_mask, &mut inputs[1]);
            }
            for part in 0..size_of::<Lanes>() / size_of::<S::f64s>() {
                let sums = Part(simd, part).integrate(operation, &cells.shapes, duals, &inputs);
                for (lanes, &sum) in output.as_flattened_mut().iter_mut().zip(sums.as_flattened()) {
                    S::as_mut_simd_f64s(lanes).0[part] = sum;
                }
            }
            for (nodes, [u, v]) in nodes.iter().zip(&output) {
                for (lane, &node) in nodes.iter().enumerate() {
                    let factor = row_mask.map_or(1.0, |mask| mask[node as usize]);
                    let pair = &mut pairs[node as usize];
                    *pair = [pair[0] + factor * u[lane], pair[1] + factor * v[lane]];
                }
            }
        }
    }
}
