fn main() -> std::process::ExitCode {
    xgen::main()
}
