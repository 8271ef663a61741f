//! The `jaspr` command.

#[global_allocator]
static ALLOCATOR: jaspr::WholeProcess<mimalloc::MiMalloc> = jaspr::WholeProcess(mimalloc::MiMalloc);

fn main() -> std::process::ExitCode {
    jaspr::command_line()
}
