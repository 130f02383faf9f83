//! Compiles the XDP programs in bpf/ to objects that the binary embeds.

use std::env;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};

const PROGRAMS: &[&str] = &["filter", "responder"];

fn main() -> ExitCode {
    println!("cargo::rerun-if-changed=bpf");
    println!("cargo::rerun-if-env-changed=CLANG");
    let out_dir = PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets OUT_DIR"));
    match PROGRAMS.iter().try_for_each(|name| compile(name, &out_dir)) {
        Ok(()) => ExitCode::SUCCESS,
        Err(message) => {
            eprintln!("error: {message}");
            ExitCode::FAILURE
        }
    }
}

fn compile(name: &str, out_dir: &Path) -> Result<(), String> {
    let clang = env::var("CLANG").unwrap_or_else(|_| "clang".into());
    let big_endian = env::var("CARGO_CFG_TARGET_ENDIAN").is_ok_and(|endian| endian == "big");
    let source = format!("bpf/{name}.c");
    let status = Command::new(&clang)
        .args(["-target", if big_endian { "bpfeb" } else { "bpfel" }])
        // libbpf reads the maps' definitions from the type information that -g adds.
        .args(["-O2", "-g", "-mcpu=v2", "-fno-strict-aliasing", "-Wall", "-Wextra"])
        .args(["-c", &source, "-o"])
        .arg(out_dir.join(format!("{name}.o")))
        .status()
        .map_err(|error| {
            format!(
                "cannot run `{clang}`, which compiles xgen's XDP programs: {error}. \
                 Install it (`sudo apt install clang`) or set CLANG to its path."
            )
        })?;
    if !status.success() {
        return Err(format!("`{clang}` could not compile {source}; its messages are above"));
    }
    Ok(())
}
