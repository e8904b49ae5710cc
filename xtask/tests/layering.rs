//! The crate map of `docs/architecture.md` is the rule for what may depend on what.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

/// Each crate of the map, with the crates that its row allows.
fn crate_map(page: &str) -> BTreeMap<String, Vec<String>> {
    let quoted =
        |cell: &str| cell.split('`').skip(1).step_by(2).map(str::to_owned).collect::<Vec<_>>();
    let rows = page.lines().filter(|line| line.starts_with("| `romopt"));
    let cells = rows.map(|row| row.split('|').collect::<Vec<_>>());
    cells.map(|cells| (quoted(cells[1]).concat(), quoted(cells[3]))).collect()
}

/// The workspace's crates that a manifest needs outside its tests.
fn internal_dependencies(manifest: &toml::Value) -> Vec<String> {
    let targets = manifest
        .get("target")
        .and_then(toml::Value::as_table)
        .into_iter()
        .flat_map(|all| all.values());
    let tables = targets
        .chain([manifest])
        .flat_map(|scope| ["dependencies", "build-dependencies"].map(|key| scope.get(key)));
    let entries = tables.flatten().filter_map(toml::Value::as_table).flatten();
    let names = entries
        .map(|(key, entry)| entry.get("package").and_then(toml::Value::as_str).unwrap_or(key));
    names.filter(|name| name.starts_with("romopt")).map(str::to_owned).collect()
}

#[test]
fn each_crate_uses_only_what_its_row_allows() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let mut map = crate_map(&fs::read_to_string(root.join("docs/architecture.md")).unwrap());
    for entry in fs::read_dir(root.join("crates")).unwrap() {
        let Ok(text) = fs::read_to_string(entry.unwrap().path().join("Cargo.toml")) else {
            continue;
        };
        let manifest: toml::Value = toml::from_str(&text).unwrap();
        let name = manifest["package"]["name"].as_str().unwrap();
        let allowed = map.remove(name).unwrap_or_else(|| panic!("{name} has no row in the map"));
        for used in internal_dependencies(&manifest) {
            let short = used.trim_start_matches("romopt-").to_owned();
            assert!(allowed.contains(&short), "{name} may not use {used}");
        }
    }
    assert!(map.is_empty(), "the map lists crates that do not exist: {map:?}");
}

#[test]
fn renamed_and_platform_dependencies_count_but_those_of_tests_do_not() {
    let manifest = "[dependencies]\nfiles = { package = 'romopt-io' }\nserde = '1'\n\
        [target.'cfg(unix)'.dependencies]\nromopt-fem = '1'\n[dev-dependencies]\nromopt-rom = '1'";
    assert_eq!(
        internal_dependencies(&toml::from_str(manifest).unwrap()),
        ["romopt-fem", "romopt-io"]
    );
}
