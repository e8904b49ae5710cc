//! The `romopt` command.

fn main() -> std::process::ExitCode {
    romopt_cli::main(std::env::args_os().collect()).into()
}
