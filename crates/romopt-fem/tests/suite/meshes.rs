//! Building, refining and probing meshes.

use romopt_fem::CellKind::*;
use romopt_fem::{Error, Mesh, MeshBuilder, Point, Space};
use romopt_linalg::LinearOperator;
use romopt_linalg::faer::MatRef;

fn builder(points: &[Point]) -> MeshBuilder {
    let mut builder = MeshBuilder::default();
    points.iter().for_each(|&point| _ = builder.node(point));
    builder
}

const SQUARE: [Point; 5] = [[9., 9., 0.], [0., 0., 0.], [1., 0., 0.], [1., 1., 0.], [0., 1., 0.]];

#[test]
fn spare_nodes_and_repeated_elements_count_once() {
    let mut builder = builder(&SQUARE);
    builder.element(Vertex, &[0], &[7]).unwrap();
    builder.element(Triangle3, &[1, 2, 3], &[1]).unwrap();
    builder.element(Triangle3, &[3, 2, 1], &[2]).unwrap();
    builder.element(Triangle3, &[1, 3, 4], &[1]).unwrap();
    builder.element(Line2, &[1, 2], &[1, 2]).unwrap();
    builder.element(Line2, &[0, 2], &[2]).unwrap();
    builder.name_group(1, 1, "edge");
    let mesh = builder.build().unwrap();
    assert_eq!((mesh.points().len(), mesh.cells().len(), mesh.facets().len()), (4, 2, 1));
    let measures = [mesh.region("1"), mesh.region("2"), mesh.boundary("edge"), mesh.boundary("2")];
    for (part, expected) in measures.into_iter().zip([1.0, 0.5, 1.0, 1.0]) {
        assert!((part.unwrap().measure() - expected).abs() < 1e-15);
    }
    let message = mesh.boundary("Edges").unwrap_err().to_string();
    assert!(message.contains("did you mean `edge`? Known: edge, 2"), "{message}");
}

#[test]
fn flat_and_folded_cells_are_refused() {
    let crossed = [[0., 0., 0.], [1., 0., 0.], [0., 1., 0.], [1.2, 1.1, 0.], [2., 0., 0.]];
    for (kind, nodes, word) in
        [(Triangle3, &[0, 1, 4][..], "flat"), (Quadrilateral4, &[0, 1, 2, 3], "folded")]
    {
        let mut builder = builder(&crossed);
        builder.element(kind, nodes, &[]).unwrap();
        assert!(builder.build().unwrap_err().to_string().contains(word));
    }
    assert!(matches!(MeshBuilder::default().build(), Err(Error::NoCells)));
    assert!(builder(&SQUARE).element(Line2, &[0, 5], &[]).is_err());
}

#[test]
fn refinement_keeps_groups_and_stays_conforming() {
    for kind in [Tetrahedron4, Tetrahedron10, Hexahedron8] {
        let mesh = Mesh::cuboid([0.0; 3], [1.0, 2.0, 3.0], [2, 2, 2], kind).unwrap();
        let mesh = mesh.with_region("half", |[x, ..]| x < 0.5);
        let mesh = mesh.map_points(|[x, y, z]| [x + 0.7 * y - z, y, z]).unwrap();
        let fine = mesh.refine().unwrap().refine().unwrap();
        assert_eq!(fine.points().len(), (8 * kind.order() + 1).pow(3));
        assert_eq!(fine.surface().len(), 16 * mesh.surface().len());
        assert!((fine.region("half").unwrap().measure() - 3.0).abs() < 1e-12);
        assert!((fine.boundary("top").unwrap().measure() - 2.0).abs() < 1e-12);
    }
}

#[test]
fn refined_tetrahedra_keep_their_orientation() {
    let mut random = fastrand::Rng::with_seed(1);
    let volume = |mesh: &Mesh, nodes: &[usize]| {
        let edge = |i: usize, axis: usize| {
            mesh.points()[nodes[i]][axis % 3] - mesh.points()[nodes[0]][axis % 3]
        };
        (0..3)
            .map(|k| {
                edge(1, k) * (edge(2, k + 1) * edge(3, k + 2) - edge(2, k + 2) * edge(3, k + 1))
            })
            .sum::<f64>()
    };
    for _ in 0..20 {
        let mut builder = builder(&[(); 4].map(|()| [(); 3].map(|()| random.f64())));
        builder.element(Tetrahedron4, &[0, 1, 2, 3], &[]).unwrap();
        let coarse = builder.build().unwrap();
        let (whole, fine) = (volume(&coarse, &[0, 1, 2, 3]), coarse.refine().unwrap());
        assert!(
            fine.cells()
                .iter()
                .all(|cell| (8.0 * volume(&fine, cell.nodes) / whole - 1.0).abs() < 1e-10)
        );
    }
}

fn quarter_ring(cells: usize) -> Mesh {
    let mesh =
        Mesh::rectangle([1.0, 0.0], [2.0, std::f64::consts::FRAC_PI_2], [cells; 2], Triangle6);
    mesh.unwrap().map_points(|[r, angle, _]| [r * angle.cos(), r * angle.sin(), 0.0]).unwrap()
}

#[test]
fn curved_cells_measure_a_ring_to_fourth_order() {
    let error = |cells| (quarter_ring(cells).whole().measure() - 0.75 * std::f64::consts::PI).abs();
    assert!(((error(4) / error(8)).log2() - 4.0).abs() < 0.1);
}

#[test]
fn probes_reproduce_linear_functions_inside_and_on_the_boundary() {
    let mut random = fastrand::Rng::with_seed(2);
    let inside: Vec<Point> = (0..50).map(|_| [(); 3].map(|()| random.f64())).collect();
    let rim = [[0.0; 3], [1.0; 3], [1.0, 0.3, 0.0], [0.5, 1.0, 0.7]];
    let in_cube = [&inside[..], &rim].concat();
    let in_ring = in_cube
        .iter()
        .map(|&[r, a, _]| [(1.01 + 0.98 * r) * a.cos(), (1.01 + 0.98 * r) * a.sin(), 0.0]);
    let cases = [
        (Mesh::cuboid([0.0; 3], [1.0; 3], [3; 3], Tetrahedron10).unwrap(), in_cube.clone()),
        (Mesh::cuboid([0.0; 3], [1.0; 3], [3; 3], Hexahedron8).unwrap(), in_cube.clone()),
        (quarter_ring(3), in_ring.collect()),
    ];
    let function = |[x, y, z]: Point| 1.0 + 2.0 * x - 3.0 * y + z;
    for (mesh, points) in cases {
        let space = Space::new(&mesh, mesh.order()).unwrap();
        let values = space.interpolate(function);
        let values = MatRef::from_column_major_slice(&values, space.size(), 1);
        let readings = space.probes(&points).unwrap().times(values).unwrap();
        assert!(
            points
                .iter()
                .enumerate()
                .all(|(i, &point)| (readings[(i, 0)] - function(point)).abs() < 1e-11)
        );
    }
}

#[test]
fn a_point_outside_is_answered_with_the_nearest_inside() {
    let mesh = Mesh::rectangle([0.0; 2], [1.0; 2], [4, 4], Triangle3).unwrap();
    let mesh = mesh.filter(|[x, y, _]| x < 0.5 || y < 0.5).unwrap();
    let error = Space::new(&mesh, 1).unwrap().probes(&[[1.0 + 1e-7, 0.1, 0.0], [0.6, 0.9, 0.0]]);
    let Err(Error::Outside { index: 1, nearest, distance, .. }) = error else {
        panic!("{error:?}")
    };
    assert!((nearest[0] - 0.5).abs() + (nearest[1] - 0.9).abs() + (distance - 0.1).abs() < 1e-12);
}

#[test]
fn assembly_does_not_depend_on_the_number_of_threads() {
    let mesh = quarter_ring(70);
    let assemble = |threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| Space::new(&mesh, 2).unwrap().stiffness(&mesh.whole()).unwrap())
    };
    assert_eq!(assemble(1).val(), assemble(3).val());
}

#[test]
fn rows_belong_to_the_test_function() {
    let mesh = Mesh::interval(0.0, 1.0, 1, Line2).unwrap();
    let space = Space::new(&mesh, 1).unwrap();
    let convection =
        space.matrix(&mesh.whole(), |u, v, _| u.gradient[0] * v.value).unwrap().to_dense();
    assert!((convection[(0, 1)] - 0.5).abs() + (convection[(1, 0)] + 0.5).abs() < 1e-15);
    assert!(space.vector(&mesh.whole(), |_, _| f64::NAN).is_err());
    assert!(space.load(&mesh.clone().whole()).is_err());
}
