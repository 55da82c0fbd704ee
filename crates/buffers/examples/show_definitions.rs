//! Prints each definition file named on the command line as FDT source, with its warnings.

use std::process::ExitCode;

use nucleus_buffers::Source;

fn show(path: &str) -> Result<(), Box<dyn std::error::Error>> {
    let source = Source::read(&std::fs::read(path)?)?;
    println!("; {path}: {:?}, {:?}", source.kind, source.parameters);
    source.warnings.iter().for_each(|warning| eprintln!("{path}: warning: {warning}"));
    source.fdt.iter().for_each(|fdt| println!("{fdt}"));
    Ok(())
}

fn main() -> ExitCode {
    let mut code = ExitCode::SUCCESS;
    for path in std::env::args().skip(1) {
        if let Err(error) = show(&path) {
            eprintln!("{path}: {error}");
            code = ExitCode::FAILURE;
        }
    }
    code
}
