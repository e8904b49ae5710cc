//! Logs as loggers and spreadsheets write them.

use romopt_io::{Error, Log, Table};

fn read(text: &str, origin: Option<&str>) -> Result<Log, Error> {
    Log::parse(text.as_bytes(), "log.csv", &["core", "T", "spare"], origin)
}

#[test]
fn every_way_of_writing_the_time_gives_the_same_seconds() {
    let texts = [
        "t,core,T\n0,20.5,1\n30,,2\n90,22,3",
        "Rig 4, run 7\n\nElapsed time [s];Core (°C);T;\n0;20,5;1;\n30;NaN;2;\n90;22;3;\n",
        "Time,core,T\n23:59:00,20.5,1\n23:59:30,9.9e37,2\n00:00:30,22,3",
        "time,core,T\n11:59:00 PM,20.5,1\n11:59:30 PM,,2\n12:00:30 AM,22,3",
        ",core,T\n2025-03-01 10:00:00,20.5,1\n2025-03-01 10:00:30,OPEN,2\n2025-03-01 10:01:30,22,3",
        "Channel,Name\n101,core\n102,T\nScan Sweep Time (Sec),101 <core> (C),102 <T> (C)\n0,20.5,1\n30,,2\n90,22,3",
        "Datum;Uhrzeit;core;T\n;;°C;°C\n;;Avg;Avg\n01.03.25;10:00:00;20,5;1\n01.03.25;10:00:30;---;2\n01.03.25;10:01:30;22;3",
        "time,core,T\n00:00.0,20.5,1\n00:30.0,,2\n01:30.0,22,3",
        "timestamp,core,T\n2025-03-30T01:59:00+01:00,20.5,1\n2025-03-30T01:59:30+01:00,,2\n2025-03-30T03:00:30+02:00,22,3",
        "Date;Time;core;T\n31.12.2024;23:59:00,0;20,5;1\n31.12.2024;23:59:30,0;;2\n01.01.2025;00:00:30,0;22;3",
        "Date Time\tcore\tT\n1/2/2025 23:59:00\t20.5\t1\n1/2/2025 23:59:30\t\t2\n1/3/2025 0:00:30\t22\t3",
        "time,core,T\n01/02/25 23:59:00:000,20.5,1\n01/02/25 23:59:30:000,,2\n02/02/25 00:00:30:000,22,3",
    ];
    for text in texts {
        let log = read(text, None).unwrap_or_else(|fault| panic!("{text}: {fault}"));
        assert_eq!(log.times, [0.0, 30.0, 90.0], "{text}");
        assert_eq!(
            log.columns,
            [
                Some(vec![Some(20.5), None, Some(22.0)]),
                Some(vec![Some(1.0), Some(2.0), Some(3.0)]),
                None
            ],
            "{text}"
        );
        assert!(log.others.is_empty(), "{text}");
    }
}

#[test]
fn time_counts_from_the_moment_that_is_named() {
    for (row, origin) in [
        ("1700000010", "1700000000"),
        ("00:00:05", "23:59:55"),
        ("01.03.2025 00:00:05", "2025-02-28T23:59:55"),
        ("2025-03-01 12:00:10", "12:00:00"),
        ("2025-03-01 12:00:10-05:00", "12:00:00"),
        ("2025-03-01 12:00:10+01:00", "11:00:00Z"),
        ("2025-03-01 12:00:10", "2025-03-01T17:30:00+05:30"),
    ] {
        assert_eq!(
            read(&format!("time,core\n{row},1"), Some(origin)).unwrap().times,
            [10.0],
            "{row}"
        );
    }
}

#[test]
fn a_log_that_is_unclear_is_refused_at_its_line() {
    assert!(read("time,core\n00:00:10,1", Some("10")).is_err());
    for (text, words) in [
        ("t,a,b\n0,1,2", "line 1: no column among `t, a, b` names a sensor"),
        ("core,other\n1,2", "line 1: there is no column of times"),
        ("t,core\n0,1\n2,1\n1,1", "line 4: the time goes backward"),
        ("t,core\n0,1\n,1", "line 3: this row has no time"),
        ("time,core\n10:30,1", "line 2: `10:30` may be hours and minutes"),
        (
            "time,core\n2025-02-28 10:00:00,1\n2025-02-30 10:00:00,1",
            "line 3: `2025-02-30 10:00:00` is no time",
        ),
    ] {
        let message = read(text, None).unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
    }
}

#[test]
fn a_table_of_pairs_needs_no_header() {
    for text in [
        "0,1.5\n2,3",
        "t,T\n0,1.5\n2,3\n",
        "Steel\nT [°C];k [W/(m K)]\n0;1,5\n2;3",
        "# T k\n0 1.5\n2 3",
        ",T,k\n0,0,1.5\n1,2,3",
    ] {
        let table = Table::parse_pairs(text.as_bytes(), "k.csv").unwrap();
        assert_eq!(
            ["argument", "value"].map(|name| table.numbers(name).unwrap()),
            [[0.0, 2.0], [1.5, 3.0]],
            "{text}"
        );
    }
    assert!(Table::parse_pairs(b"0,1,2\n1,2,3", "k.csv").is_err());
}
