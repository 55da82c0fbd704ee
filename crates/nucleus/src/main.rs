//! The `nucleus` command.

fn main() -> std::process::ExitCode {
    nucleus::cli::main()
}
