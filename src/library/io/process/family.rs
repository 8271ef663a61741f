//! A child and the processes that it has started: signalling them, and telling whether any still runs.

use std::fs;

use indexmap::IndexSet;
use rustix::process::{
    Pid, Signal, WaitOptions, getpgrp, getpid, kill_process, kill_process_group, test_kill_process,
    test_kill_process_group, waitpgid, waitpid,
};

/// Which process group a child is in.
#[derive(Clone, Copy)]
pub(super) enum Grouping {
    Own,
    /// With the inodes of the pipes that are its outputs. A descendant whose parent has ended is known by those.
    Ours {
        outputs: [Option<u64>; 2],
    },
}

pub(super) enum Family {
    Group(Pid),
    /// For a child that shares our group: itself and its descendants, as they were at one moment.
    Tree(Vec<Pid>),
}

impl Family {
    /// None if nothing can be reached. The id of a child that has been reaped may be another's by now, unless
    /// its group lives on.
    pub(super) fn of(child: Pid, grouping: Grouping, is_reaped: bool) -> Option<Family> {
        let Grouping::Ours { outputs } = grouping else { return Some(Family::Group(child)) };
        let mut members = IndexSet::<Pid>::from_iter((!is_reaped).then_some(child));
        if has_own_proc() {
            members.extend(members_of(getpgrp()).filter(|id| writes_to(*id, outputs)));
            let mut visited = 0;
            while let Some(parent) = members.get_index(visited) {
                members.extend(children_of(*parent));
                visited += 1;
            }
        }
        (!members.is_empty()).then(|| Family::Tree(members.into_iter().collect()))
    }

    pub(super) fn ask_to_end(&self) {
        self.signal(Signal::TERM);
        // A process that is stopped hears nothing until it goes on.
        self.signal(Signal::CONT);
    }

    pub(super) fn kill(&self) {
        self.signal(Signal::KILL);
    }

    fn signal(&self, signal: Signal) {
        // These fail only if there is nothing left that we may signal.
        match self {
            Family::Group(group) => _ = kill_process_group(*group, signal),
            Family::Tree(members) => members.iter().for_each(|member| _ = kill_process(*member, signal)),
        }
    }

    /// Also reaps the members that have ended and are ours, as orphans are when we are PID 1. That takes in
    /// the child itself, so its status must have been taken, or be of no interest.
    pub(super) fn is_running(&self) -> bool {
        // A zombie can be signalled, and in many containers nobody ever reaps an orphan.
        let is_running = match self {
            Family::Group(group) => {
                test_kill_process_group(*group).is_ok()
                    && (!has_own_proc() || members_of(*group).any(|id| !has_ended(id)))
            }
            Family::Tree(members) => {
                members.iter().any(|id| test_kill_process(*id).is_ok() && !(has_own_proc() && has_ended(*id)))
            }
        };
        match self {
            Family::Group(group) => while let Ok(Some(_)) = waitpgid(*group, WaitOptions::NOHANG) {},
            Family::Tree(members) => {
                members.iter().for_each(|id| _ = waitpid(Some(*id), WaitOptions::NOHANG))
            }
        }
        is_running
    }
}

fn parse_id(text: &str) -> Option<Pid> {
    Pid::from_raw(text.parse().ok()?)
}

/// Whether there is a `/proc`, and it numbers processes as we do.
fn has_own_proc() -> bool {
    fs::read_link("/proc/self").ok().and_then(|id| parse_id(id.to_str()?)) == Some(getpid())
}

fn members_of(group: Pid) -> impl Iterator<Item = Pid> {
    // SAFETY: it touches no memory. rustix's form of it assumes a group, which kernel threads lack.
    let is_member = move |id: &Pid| unsafe { libc::getpgid(id.as_raw_pid()) } == group.as_raw_pid();
    let entries = fs::read_dir("/proc").into_iter().flatten();
    entries.filter_map(|entry| parse_id(entry.ok()?.file_name().to_str()?)).filter(is_member)
}

/// Whether a process has one of these pipes as its standard output or error.
fn writes_to(id: Pid, pipes: [Option<u64>; 2]) -> bool {
    let links = [1, 2].map(|descriptor| fs::read_link(format!("/proc/{}/fd/{descriptor}", id.as_raw_pid())));
    let is_open =
        |inode: u64| links.iter().flatten().any(|link| *link.as_os_str() == *format!("pipe:[{inode}]"));
    pipes.into_iter().flatten().any(is_open)
}

fn children_of(parent: Pid) -> Vec<Pid> {
    let threads = fs::read_dir(format!("/proc/{}/task", parent.as_raw_pid())).into_iter().flatten().flatten();
    let lists = threads.filter_map(|thread| fs::read_to_string(thread.path().join("children")).ok());
    lists.collect::<String>().split_whitespace().filter_map(parse_id).collect()
}

fn has_ended(id: Pid) -> bool {
    match fs::read(format!("/proc/{}/status", id.as_raw_pid())) {
        Ok(status) => {
            // A process whose first thread has ended shows as a zombie while the others run.
            let status = String::from_utf8_lossy(&status);
            status.contains("\nState:\tZ") && status.contains("\nThreads:\t1\n")
        }
        Err(_) => test_kill_process(id).is_err(),
    }
}
