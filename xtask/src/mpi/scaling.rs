//! One rank against two, in time, and against two and four in memory.

use serde_json::{Value, json};

use super::Cluster;
use crate::pod::matrices::write_cosines;
use crate::processes::{measure, seconds};
use crate::table::Table;
use crate::{Result, relative_error};

pub fn run(cluster: &Cluster, quick: bool) -> Result<Vec<Table>> {
    let (rows, columns) = if quick { (10_000, 100) } else { (500_000, 400) };
    let values: Vec<f64> = (0..100).map(|j| 10_f64.powf(-f64::from(j) / 8.0)).collect();
    write_cosines(&cluster.scratch.join("y.npy"), (rows, columns), &values)?;
    let pod = |method: &str| {
        let arguments = format!("pod y.npy --modes 20 --memory 20G --method {method}");
        (format!("POD, {method}"), arguments, "/singular_values")
    };
    let (jet, fin) = match quick {
        true => (
            " --set system.jet.cells=[24,16] --set system.jet.reynolds=200 --set model.order=4",
            "--tolerance 0.1",
        ),
        false => ("", "--set refine=1"),
    };
    let mut jobs = Vec::from(["exact", "lanczos", "randomized", "streaming"].map(pod));
    jobs.push((
        "jet training".into(),
        format!("run --example jet{jet}"),
        "/history/0/gradient_norm",
    ));
    jobs.push((
        "greedy search".into(),
        format!("reduce --example fin --no-duals --model m.rom {fin}"),
        "/max_error_bound",
    ));

    let mut table =
        Table::new(format!("Ranks on one machine; the snapshots are {rows} by {columns}"));
    for (name, arguments, key) in jobs {
        eprintln!("{name}");
        let run = |ranks: usize| measure(&mut cluster.command(ranks, &arguments), cluster.scratch);
        // They take turns, so that both meet the same changes in the machine's speed.
        let mut best = [run(1)?, run(2)?];
        for k in (0..if quick { 0 } else { 4 }).map(|turn| turn % 2) {
            let again = run(k + 1)?;
            if seconds(&again) < seconds(&best[k]) {
                best[k] = again;
            }
        }
        let ([one, two], four) = (best, run(4)?);
        let numbers = |result: &Value| -> Vec<f64> {
            let value = result.pointer(key).unwrap_or(&Value::Null);
            let list = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
            list.iter().map(|number| number.as_f64().unwrap_or(f64::INFINITY)).collect()
        };
        let gaps = [&two, &four].map(|other| relative_error(&numbers(other), &numbers(&one)));
        table.push(json!({
            "work": name,
            "seconds_on_1": seconds(&one),
            "on_2": seconds(&two),
            "speed-up": seconds(&one) / seconds(&two),
            "gigabytes_on_1": one["peak_gigabytes"],
            "each_of_2": two["peak_gigabytes"],
            "each_of_4": four["peak_gigabytes"],
            "gap": gaps[0].max(gaps[1]),
        }));
    }
    Ok(vec![table])
}
