//! Tables as people save them.

use romopt_io::{Error, Table};

fn read(bytes: &[u8]) -> Result<[Vec<f64>; 2], Error> {
    let table = Table::parse(bytes, "t.csv", &["x", "value"])?;
    Ok([table.numbers("x")?, table.numbers("value")?])
}

#[test]
fn every_way_of_saving_gives_the_same_numbers() {
    let texts = [
        "x,value\n0.5,1.234\n-2,3e-2",
        "\u{feff}x,value\r\n0.5,1.234\r\n-2,3e-2\r\n\u{1a}",
        "x,value\r0.5,1.234\r-2.,3D-2\r",
        "sep=;\nX [m];Value (°C);\n0,5;1,234;\n;;\n\u{2212}2;3E-02;\n",
        "value\tnote\tx\n1.234\t\t0.5\n0.03\tsecond one\t-2\n",
        "  x [m]   value\n  0.5   1.234\n\n -2     0.03\n",
        "# x value\n0.5 1.234\n# a remark\n-2 +.03\n",
        "The value at each x\n\n\"x\", \"value\", \"note\"\n\"0,5\",\"1,234\",\"a, b\nc\"\n-2, \"0,03\"\n",
        "x;value;note\nm;°C;\n0,5;1,234;\n-2;0,03;\n",
        "x,value\n-,-\n0.5,1.234\n-2,0.03\n",
        "# columns: x, value\nx|value\n0.5|1.234\n-2|0.03\n",
    ];
    for text in texts {
        let little: Vec<u8> =
            format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
        for bytes in [text.as_bytes(), &little, &big] {
            assert_eq!(read(bytes).unwrap(), [[0.5, -2.0], [1.234, 0.03]], "{text:?}");
        }
    }
    assert_eq!(read(b"x [\xb5m],value [\xb0C]\n1,2\n").unwrap(), [[1.0], [2.0]]);
}

#[test]
fn missing_values_are_told_from_numbers() {
    let table = Table::parse(b"value,x\n,1\nNaN,2\n#N/A,3\n4,4\n", "t.csv", &["value"]).unwrap();
    assert_eq!(table.optional_numbers("value").unwrap(), [None, None, None, Some(4.0)]);
}

#[test]
fn a_failed_first_value_is_not_taken_for_a_unit() {
    for first in ["inf", "2O.5", "#DIV/0!"] {
        let table = Table::parse(format!("value\n{first}\n1\n").as_bytes(), "t.csv", &["value"]);
        assert!(table.unwrap().optional_numbers("value").is_err(), "{first}");
    }
}

#[test]
fn case_parts_columns_only_where_it_must() {
    let table = Table::parse(b"k,K\n1,2\n", "t.csv", &["K", "k"]).unwrap();
    assert_eq!([table.numbers("k").unwrap(), table.numbers("K").unwrap()], [[1.0], [2.0]]);
}

#[test]
fn doubtful_tables_are_refused_with_the_line_and_the_cure() {
    let texts = [
        "",
        "1,2\n",
        "x,valeu\n1,2\n",
        "x,value,value\n1,2,3\n",
        "x,value\n",
        "x,value\n\n# remark\n0,5,1,2\n",
        "x,value\n1,2\n3",
        "x,value\n1,\n",
        "x,value\n1,inf\n",
        "x,value\n1,20 K\n",
        "x;value\n1;1,234\n",
        "x;value\n0,5;1.234\n",
        "x value note\n1 2\n",
        "x,value,note\n1,2,\"open\n3,4,b\n",
        "PK\u{3}\u{4}",
    ];
    insta::assert_snapshot!(
        texts.map(|text| read(text.as_bytes()).unwrap_err().to_string()).join("\n")
    );
}

#[test]
fn no_text_panics_or_gives_a_number_that_is_not_finite() {
    let mut random = fastrand::Rng::with_seed(1);
    let pieces = ["x,value\n", "1", "2e999", ".", ",", ";", " ", "\"", "\n", "\r", "#", "é", "nan"];
    for _ in 0..1000 {
        let text: String = (0..8).map(|_| random.choice(pieces).unwrap()).collect();
        if let Ok(columns) = read(format!("x,value\n{text}").as_bytes()) {
            assert!(columns.concat().iter().all(|value| value.is_finite()));
        }
    }
}

#[test]
fn one_column_does_not_serve_two_names() {
    let read = |text: &str| Table::parse(text.as_bytes(), "a.csv", &["P", "p"]);
    assert_eq!(read("p,P\n1,2\n").unwrap().numbers("P").unwrap(), [2.0]);
    assert!(read("t,P\n1,2\n").unwrap_err().to_string().contains("only one column"));
}
