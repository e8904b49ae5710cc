//! The two sterilizers, against the best constant temperature and Ball's formula.

use std::fmt::Write as _;
use std::fs;
use std::path::PathBuf;
use std::process::Command;

use romopt::io;
use romopt::problems::Ball;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::processes::{build_romopt, measure};
use crate::table::Table;
use crate::{Bench, Result};

/// The examples' settings: the least F-value, the first temperature, and that of the cooling water.
const LETHALITY: f64 = 6.0;
const INITIAL: f64 = 70.0;
const COOLING: f64 = 20.0;

/// The F-value is checked at this many points along each side of the section.
const PROBES: usize = 27;

struct Autoclave {
    romopt: PathBuf,
    folder: TempDir,
    threads: String,
    step: f64,
    steps: usize,
}

impl Autoclave {
    /// Writes the example out, with probes from the center to `corner`, or to its mirror image too.
    fn new(options: &Bench, example: &str, corner: [f64; 2], mirrored: bool) -> Result<Self> {
        let (romopt, folder) = (build_romopt(options, "")?, tempfile::tempdir()?);
        let mut new = Command::new(&romopt);
        measure(new.args(["new", "--json", example, "case"]).current_dir(&folder), folder.path())?;
        let path = folder.path().join("case/case.toml");
        let mut text = fs::read_to_string(&path)?;
        for probe in 0..PROBES * PROBES {
            let [x, y] = [probe % PROBES, probe / PROBES].map(|k| k as f64 / (PROBES - 1) as f64);
            let (x, y) = (corner[0] * x, corner[1] * if mirrored { 2.0 * y - 1.0 } else { y });
            writeln!(text, "[outputs.probe{probe}]\npoint = [{x}, {y}]")?;
        }
        fs::write(&path, &text)?;
        let case: toml::Table = text.parse()?;
        let [end, steps] = ["end", "steps"].map(|key| case["time"][key].as_integer().unwrap_or(1));
        let (step, threads) = (end as f64 / steps as f64, options.threads.to_string());
        Ok(Self { romopt, folder, threads, step, steps: steps as usize })
    }

    fn command(&self, arguments: &str) -> Result<Value> {
        let mut command = Command::new(&self.romopt);
        command.args(arguments.split(' ')).args(["case", "--json", "--threads", &self.threads]);
        command.args(["--out", "out", "--set", "time.frames=0"]).current_dir(&self.folder);
        measure(&mut command, self.folder.path())
    }

    /// Holds a temperature for a time, and then cools. The step of the switch takes the mean.
    fn hold(&self, temperature: f64, time: f64) -> Result<Value> {
        let mut table = "t,autoclave\n".to_owned();
        for n in 0..self.steps {
            let share = (time / self.step - n as f64).clamp(0.0, 1.0);
            writeln!(
                table,
                "{},{}",
                (n as f64 + 0.5) * self.step,
                COOLING + share * (temperature - COOLING)
            )?;
        }
        fs::write(self.folder.path().join("case/hold.csv"), table)?;
        self.command("simulate --set control.start=hold.csv --set control.basis=steps")
    }

    /// Of the last run.
    fn outputs(&self) -> Result<io::Table> {
        Ok(io::Table::read(self.folder.path().join("out/outputs.csv"), &["t"])?)
    }

    fn least_lethality(&self) -> Result<f64> {
        let outputs = self.outputs()?;
        (0..PROBES * PROBES).try_fold(f64::INFINITY, |least, probe| {
            Ok(least.min(lethality(outputs.numbers(&format!("probe{probe}"))?, self.step)))
        })
    }
}

/// The F-value, in minutes, of temperatures that are `step` seconds apart.
fn lethality(temperatures: impl IntoIterator<Item = f64>, step: f64) -> f64 {
    temperatures.into_iter().map(|value| 10_f64.powf(0.1 * (value - 121.1)) * step / 60.0).sum()
}

fn total(result: &Value, constraint: &str) -> f64 {
    result["constraints"][constraint]["value"].as_f64().unwrap_or(f64::NAN)
}

/// The time of heating after which Ball's formula gives the F-value. It leaves out the cooling.
fn balls_time(ball: Ball, temperature: f64) -> f64 {
    let mut sum = 0.0;
    let is_sterile = |second: &u32| {
        sum += lethality([ball.temperature(INITIAL, temperature, f64::from(*second))], 1.0);
        sum >= LETHALITY
    };
    (0..100_000).find(is_sterile).map_or(f64::NAN, f64::from)
}

/// The time of heating that gives the F-value on the full model, by the secant method.
fn exact_time(autoclave: &Autoclave, temperature: f64, guess: f64) -> Result<Option<(f64, Value)>> {
    let (mut time, mut last) = (guess, None::<(f64, f64)>);
    for _ in 0..10 {
        let result = autoclave.hold(temperature, time)?;
        let gap = (total(&result, "lethality") / LETHALITY).ln();
        if gap.abs() < 1e-4 {
            return Ok((total(&result, "cooled") <= 60.0).then_some((time, result)));
        }
        let next =
            last.map_or(0.95 * time, |(before, was)| time - gap * (time - before) / (gap - was));
        (last, time) = (Some((time, gap)), next);
        if !(0.0..autoclave.step * autoclave.steps as f64).contains(&time) {
            break;
        }
    }
    Ok(None)
}

pub fn run(options: &Bench) -> Result<Vec<Table>> {
    let examples = [
        ("sterilizer", "ring", [0.0365, 0.055], false),
        ("sterilizer-liquid", "core", [0.025, 0.04], true),
    ];
    let mut table = Table::new("The sterilizers");
    for (example, coldest, corner, mirrored) in
        examples.into_iter().take(if options.quick { 1 } else { 2 })
    {
        eprintln!("{example}");
        let autoclave = Autoclave::new(options, example, corner, mirrored)?;
        let mut push = |schedule: String, result: &Value| {
            table.push(json!({
                "example": example,
                "schedule": schedule,
                "cook_value": format!("{:.1}", result["objective"].as_f64().unwrap_or(f64::NAN)),
                "F": format!("{:.4}", total(result, "lethality")),
                "least_F_of_all_probes": format!("{:.4}", autoclave.least_lethality()?),
                "last_temperature": format!("{:.3}", total(result, "cooled")),
                "full_solves": result["full_solves"],
            }));
            Result::Ok(())
        };
        push("trpod".to_owned(), &autoclave.command("run")?)?;

        autoclave.hold(121.1, f64::INFINITY)?;
        let (times, center) =
            (autoclave.outputs()?.numbers("t")?, autoclave.outputs()?.numbers(coldest)?);
        let ball = Ball::fit(
            times.into_iter().zip(center.iter().map(|at| (121.1 - at) / (121.1 - INITIAL))),
        )?;
        let cook = |result: &Value| result["objective"].as_f64().unwrap_or(f64::INFINITY);
        let mut best = (f64::INFINITY, 120.0, f64::NAN);
        let mut attempt = |temperature: f64| {
            let found = exact_time(&autoclave, temperature, balls_time(ball, temperature))?;
            if let Some((time, result)) = found.filter(|found| cook(&found.1) < best.0) {
                best = (cook(&result), temperature, time);
            }
            Result::Ok(best.1)
        };
        // The cook value has one minimum, so each spacing searches around the best of the last.
        let mut center = attempt(120.0)?;
        for spacing in
            [4.0, 2.0, 1.0, 0.5, 0.25, 0.125].into_iter().take(if options.quick { 0 } else { 6 })
        {
            attempt(center + spacing)?;
            center = attempt(center - spacing)?;
        }
        let (_, temperature, time) = best;
        for (name, time) in
            [("the best constant", time), ("Ball's formula", balls_time(ball, temperature))]
        {
            let schedule =
                format!("{name}: {temperature:.1} degrees for {:.1} minutes", time / 60.0);
            push(schedule, &autoclave.hold(temperature, time)?)?;
        }
    }
    Ok(vec![table])
}
