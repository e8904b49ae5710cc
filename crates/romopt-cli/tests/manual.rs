//! Follows the tutorial and the README, as a reader would.

mod common;

use common::{Folder, root};

/// Writes each block that is marked `file=NAME`, and runs the lines of `sh` blocks that call romopt.
/// The lines of a `text` block must be in what the last of those blocks printed.
fn follow(page: &str, folder: &Folder, is_quick: impl Fn(&str) -> bool) -> usize {
    let (text, mut printed, mut count) =
        (std::fs::read_to_string(root().join(page)).unwrap(), String::new(), 0);
    for block in text.split("```").skip(1).step_by(2) {
        let (kind, body) = block.split_once('\n').unwrap();
        if let Some((_, name)) = kind.split_once("file=") {
            folder.write(name, body);
        } else if kind == "sh" {
            printed.clear();
            let starts = |line: &'_ str| {
                line.strip_prefix("romopt ")
                    .or(line.strip_prefix("cargo run --release -- "))
                    .map(str::to_owned)
            };
            for line in body.lines().filter_map(starts).filter(|line| is_quick(line)) {
                let outcome = folder.run(line.split('#').next().unwrap().trim());
                assert_eq!(outcome.code, 0, "{line}: {}", outcome.stderr);
                printed += &outcome.stdout;
                count += 1;
            }
        } else if kind == "text" {
            for line in body.lines().filter(|line| *line != "...") {
                assert!(
                    printed.contains(line.trim_end()),
                    "{page} has `{line}`, but the output is\n{printed}"
                );
            }
        }
    }
    count
}

#[test]
fn the_tutorial_works() {
    assert!(follow("docs/tutorial.md", &Folder::with_fixtures("tutorial"), |_| true) >= 5);
}

#[test]
fn the_readme_works() {
    let is_quick = |line: &str| !line.contains("--example") || line.contains("fin");
    assert!(follow("README.md", &Folder::new(), is_quick) >= 5);
}
