fn main() -> std::process::ExitCode {
    lowtide::main()
}
