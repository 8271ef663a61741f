//! One child, from its start to the end of all that it has started.

use std::future::poll_fn;
use std::io::{self, IsTerminal};
use std::os::fd::{AsFd, BorrowedFd};
use std::pin::pin;
use std::process::ExitStatus;
use std::task::{Poll, ready};
use std::time::Duration;

use rustix::fs::fstat;
use rustix::process::{Pid, Resource, getrlimit};
use tokio::process::{ChildStderr, ChildStdin, ChildStdout, Command};
use tokio::time::{sleep, timeout};

use super::family::{Family, Grouping};
use super::inheritance::withhold_own_state;
use super::lifeline::Lifeline;
use super::registry::{Record, Registration, reaping, starting};
use crate::library::support::descriptors::{allow_many_descriptors, first_descriptor_limit};

/// No event tells that a group has emptied, so it is looked at: soon at first, and then no less often than this.
const FIRST_LOOK: Duration = Duration::from_millis(1);
const RAREST_LOOK_WHEN_ENDING: Duration = Duration::from_millis(25);
const RAREST_LOOK: Duration = Duration::from_millis(500);

/// How long to wait after SIGKILL. Only a process that is stuck in the kernel, or another user's, needs more.
const TIME_TO_DIE: Duration = Duration::from_secs(5);

/// To drop it kills the child.
pub(super) struct Child {
    process: tokio::process::Child,
    record: Record,
    /// None once we have let go of the child's group.
    hold: Option<(Registration, Lifeline)>,
}

impl Child {
    /// `grace` is the time between SIGTERM and SIGKILL.
    pub(super) fn start(mut command: Command, grace: Duration) -> io::Result<Child> {
        // In a group of its own, the child's children can be ended with it. But there it could not ask
        // for a password at the terminal.
        let leads_group = !io::stdin().is_terminal();
        if leads_group {
            command.process_group(0);
        }
        let lifeline = Lifeline::new()?;
        if getrlimit(Resource::Nofile).current.is_some_and(|limit| lifeline.descriptor() as u64 > limit / 2) {
            allow_many_descriptors();
        }
        let (first_limit, _starting) = (first_descriptor_limit(), starting());
        withhold_own_state(&mut command, *first_limit);
        let process = command.kill_on_drop(true).spawn()?;
        let id = process.id().and_then(|id| Pid::from_raw(id as i32)).expect("nobody has waited for it");
        lifeline.tie(id, leads_group);
        let inode = |pipe: Option<BorrowedFd>| Some(fstat(pipe?).ok()?.st_ino);
        let outputs = || [process.stdout.as_ref().map(AsFd::as_fd), process.stderr.as_ref().map(AsFd::as_fd)];
        let grouping =
            if leads_group { Grouping::Own } else { Grouping::Ours { outputs: outputs().map(inode) } };
        let record = Record { id, grouping, grace, is_reaped: false, token: None };
        Ok(Child { process, record, hold: Some((Registration::new(record), lifeline)) })
    }

    pub(super) fn id(&self) -> Pid {
        self.record.id
    }

    /// Lets whoever has `token` signal the child.
    pub(super) fn set_token(&mut self, token: usize) {
        self.record.token = Some(token);
        self.hold.iter().for_each(|(registration, _)| registration.update(self.record));
    }

    /// None unless all three are pipes.
    pub(super) fn take_pipes(&mut self) -> Option<(ChildStdin, ChildStdout, ChildStderr)> {
        Some((self.process.stdin.take()?, self.process.stdout.take()?, self.process.stderr.take()?))
    }

    /// Waits for the child itself. It may be dropped, and called again.
    pub(super) async fn status(&mut self) -> io::Result<ExitStatus> {
        let mut wait = pin!(self.process.wait());
        poll_fn(|context| {
            let _reaping = reaping();
            let status = ready!(wait.as_mut().poll(context));
            self.record.is_reaped = true;
            self.hold.iter().for_each(|(registration, _)| registration.update(self.record));
            Poll::Ready(status)
        })
        .await
    }

    /// Waits for the child and the rest of its group, and lets go before the group's number can be used again.
    pub(super) async fn outlast(&mut self) {
        let _ = self.status().await;
        if let Some(family) = self.family() {
            self.until_gone(&family, RAREST_LOOK).await;
        }
        self.let_go();
    }

    /// Leaves alone what the child has left running.
    pub(super) fn let_go(&mut self) {
        if let Some((_, lifeline)) = self.hold.take() {
            lifeline.untie();
        }
    }

    /// `input` is closed only after SIGTERM, or the child could take what it has read for the whole.
    pub(super) async fn end(mut self, input: Option<ChildStdin>) {
        let Some(family) = self.family() else { return };
        family.ask_to_end();
        drop(input);
        if timeout(self.record.grace, self.until_gone(&family, RAREST_LOOK_WHEN_ENDING)).await.is_err() {
            family.kill();
            // The child may have left its group. This fails if it has been reaped.
            let _ = self.process.start_kill();
            let _ = timeout(TIME_TO_DIE, self.until_gone(&family, RAREST_LOOK_WHEN_ENDING)).await;
        }
    }

    fn family(&self) -> Option<Family> {
        self.hold.as_ref().and_then(|_| self.record.family())
    }

    async fn until_gone(&mut self, family: &Family, rarest_look: Duration) {
        let _ = self.status().await;
        let mut interval = FIRST_LOOK;
        while family.is_running() {
            sleep(interval).await;
            interval = rarest_look.min(2 * interval);
        }
    }
}
