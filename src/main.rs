//! The `jaspr` command.

mod allocator;

#[global_allocator]
static ALLOCATOR: jaspr::WholeProcess<allocator::Allocator> = jaspr::WholeProcess(allocator::Allocator);

fn main() -> std::process::ExitCode {
    jaspr::command_line()
}
