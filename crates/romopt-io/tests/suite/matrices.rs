//! Matrix Market in all its forms, and arrays that NumPy and SciPy wrote.

use romopt_io::{MatFile, Matrix};
use romopt_linalg::faer::{c64, mat};

fn market(text: &str) -> Result<Matrix, romopt_io::Error> {
    Matrix::parse(format!("%%MatrixMarket matrix {text}").as_bytes(), "a.mtx")
}

fn array(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/../../fixtures/arrays/{name}.npy", env!("CARGO_MANIFEST_DIR")))
        .unwrap()
}

#[test]
fn real_forms_give_their_matrices() {
    let cases = [
        ("coordinate real general\n2 2 3\n1 2 1\n2 1 5\n1 2 2\n", mat![[0., 3.], [5., 0.]]),
        ("coordinate integer symmetric\n2 2 2\n1 1 4\n2 1 -1\n", mat![[4., -1.], [-1., 0.]]),
        ("coordinate real symmetric\n2 2 1\n1 2 7\n", mat![[0., 7.], [7., 0.]]),
        ("coordinate real skew-symmetric\n2 2 1\n2 1 3\n", mat![[0., -3.], [3., 0.]]),
        ("coordinate pattern symmetric\n2 2 1\n2 1\n", mat![[0., 1.], [1., 0.]]),
        ("coordinate real general\n1 2 0\n", mat![[0., 0.]]),
        ("array real general\n2 3\n1\n2\n3\n4\n5\n6\n", mat![[1., 3., 5.], [2., 4., 6.]]),
        ("array real symmetric\n2 2\n1\n2\n3\n", mat![[1., 2.], [2., 3.]]),
        (
            "array integer skew-symmetric\n3 3\n1\n2\n3\n",
            mat![[0., -1., -2.], [1., 0., -3.], [2., 3., 0.]],
        ),
    ];
    for (text, expected) in cases {
        let matrix = market(text).unwrap();
        assert_eq!(matrix.to_dense().unwrap(), expected, "{text}");
        assert_eq!(matrix.to_sparse().unwrap().to_dense(), expected);
        assert!((matrix.frobenius_norm() - expected.norm_l2()).abs() < 1e-14);
    }
}

#[test]
fn hermitian_matrices_mirror_with_the_conjugate() {
    let expected =
        mat![[c64::new(1., 0.), c64::new(2., -3.)], [c64::new(2., 3.), c64::new(0., 0.)]];
    for text in [
        "coordinate complex hermitian\n2 2 2\n1 1 1 0\n2 1 2 3\n",
        "array complex hermitian\n2 2\n1 0\n2 3\n0 0\n",
    ] {
        assert_eq!(market(text).unwrap().to_complex_sparse().unwrap().to_dense(), expected);
        assert!(market(text).unwrap().to_sparse().unwrap_err().to_string().contains("complex"));
    }
}

#[test]
fn untidy_files_read() {
    let text = "\u{feff}\r\n  %%matrixmarket MATRIX Coordinate Real General\r\n% é\r\n\r\n 1 2 2\r\n1\t1 12.\r\n\r\n1 2 1D-3";
    assert_eq!(
        Matrix::parse(text.as_bytes(), "a.mtx").unwrap().to_dense().unwrap(),
        mat![[12.0, 1e-3]]
    );
}

#[test]
fn faults_are_named_with_their_line() {
    let texts = [
        "coordinate real general\n2 2 3\n1 1 1\n2 2 1\n",
        "coordinate real general\n2 2 1\n1 1 1\n2 2 1\n",
        "coordinate real general\n2 2 1000000000000\n1 1 1\n",
        "coordinate real general\n2 2 1\n0 1 1\n",
        "coordinate real general\n2 2 1\n1 1 nan\n",
        "coordinate real general\n2 2 1\n1 1 1 2\n",
        "coordinate real general\n2 2 1\n1 1",
        "coordinate real symmetric\n2 2 2\n1 2 1\n2 1 1\n",
        "coordinate real symmetric\n2 3 0\n",
        "array pattern general\n1 1\n",
        "array real general\n1000000000000 1\n",
    ];
    insta::assert_snapshot!(texts.map(|text| market(text).unwrap_err().to_string()).join("\n"));
}

#[test]
fn arrays_of_every_type_and_order_give_the_same_matrix() {
    let names = "i1 little-i2 big-i4 little-i8 little-f2 big-f4 big-f8 little-f16 little-c8 big-c16 fortran";
    for name in names.split(' ') {
        let matrix = Matrix::parse(&array(name), name).unwrap();
        assert_eq!(matrix.to_dense().unwrap(), mat![[1., -2., 3.], [4., 0., -96.]], "{name}");
    }
    assert_eq!(
        Matrix::parse(&array("unsigned"), "u").unwrap().to_dense().unwrap(),
        mat![[200.], [65535.]]
    );
}

#[test]
fn bad_arrays_are_refused() {
    let bytes = array("fortran");
    assert!((0..bytes.len()).all(|length| Matrix::parse(&bytes[..length], "a.npy").is_err()));
    let with_nan = [&bytes[..bytes.len() - 8], &f64::NAN.to_le_bytes()].concat();
    assert!(Matrix::parse(&with_nan, "a.npy").unwrap_err().to_string().contains("entry [1, 2]"));
    let header = String::from_utf8_lossy(&bytes[10..128])
        .replace(&format!("(2, 3), }}{:24}", ""), "(9999999999999, 9999999999999), }");
    let huge = [&bytes[..10], header.as_bytes()].concat();
    assert!(Matrix::parse(&huge, "a.npy").unwrap_err().to_string().contains("at most"));
}

#[test]
fn odd_headers_and_layouts_of_arrays_are_read_or_refused_at_once() {
    let read = |kind: &str, shape: &str, entries: &[u8]| {
        let header = format!("{{'descr': {kind}, 'fortran_order': False, 'shape': {shape}, }}\n");
        let length = (header.len() as u16).to_le_bytes();
        Matrix::parse(
            &[&b"\x93NUMPY\x01\x00"[..], &length, header.as_bytes(), entries].concat(),
            "a.npy",
        )
    };
    assert_eq!(read("'<f8'", "(1L, 1L)", &3_f64.to_le_bytes()).unwrap().frobenius_norm(), 3.0);
    let nested = format!("{}'<f8'{}", "[('a', ".repeat(40), ")]".repeat(40));
    assert!(read(&nested, "(1,)", &[0; 8]).unwrap_err().to_string().contains("records"));
    // This is 1 in the quadruple precision of Arm, whose low 80 bits are zero.
    assert!(read("'<f16'", "(1,)", &(0x3fff_u128 << 112).to_le_bytes()).is_err());
    assert!(Matrix::parse(b"\x93NUMPY\x02\x00\xff\xff\xff\xff{}", "a.npy").is_err());
}

#[test]
fn fortran_exponents_of_three_digits_need_no_letter() {
    let read = |number: &str| {
        let text = format!("%%MatrixMarket matrix array real general\n1 1\n{number}\n");
        Matrix::parse(text.as_bytes(), "one.mtx").map(|matrix| matrix.to_dense().unwrap()[(0, 0)])
    };
    assert_eq!(read("0.1000000-100").unwrap(), 1e-101);
    assert!(read("1-100").is_err());
    assert_eq!(romopt_io::parse_tensor(b"1 1 1 -0.25+101", "H.tns", 1).unwrap()[0].1, -2.5e100);
}

#[test]
fn matlab_files_give_each_numeric_class_and_list_their_names() {
    for name in ["plain", "compressed"] {
        let path = format!("{}/../../fixtures/arrays/{name}.mat", env!("CARGO_MANIFEST_DIR"));
        let bytes = std::fs::read(path).unwrap();
        let file = MatFile::parse(&bytes, "a.mat").unwrap();
        let dense = |name| file.array(name).unwrap().to_dense().unwrap();
        for name in ["i1", "i2", "i4", "i8", "f4", "f8", "sparse", "model.A"] {
            assert_eq!(dense(name), mat![[1., -2., 3.], [4., 0., -96.]], "{name}");
        }
        assert_eq!(dense("u2"), mat![[200., 65535.]]);
        assert_eq!(
            file.array("c16").unwrap().to_complex_dense().unwrap()[(1, 2)],
            c64::new(-96., 0.)
        );
        for (name, words) in
            [("B", "model.A"), ("model.note", "not a numeric"), ("cube", "reshape")]
        {
            let fault = file.array(name).unwrap_err().to_string();
            assert!(fault.contains(words), "{fault}");
        }
        assert!(MatFile::parse(&bytes[..bytes.len() - 9], "a.mat").is_err());
    }
}
