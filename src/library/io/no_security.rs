//! Stands in for `security` in a build without TLS. It refuses the option, so that nothing is sent in the clear.

use std::convert::Infallible;
use std::io;

use super::Subject;
use super::net::Socket;
use crate::library::support::options::Options;
use crate::value::{Error, ErrorKind, Value};
use crate::vm::{IoTask, World};

pub(super) struct Plain;

pub(super) type ClientSecurity = Plain;
pub(super) type ServerSecurity = Plain;

impl Plain {
    pub(super) fn of(options: &Options, function: &'static str, _: &World) -> Result<Plain, Error> {
        match options.value("tls") {
            None | Some(Value::False) => Ok(Plain),
            Some(_) => Err(ErrorKind::BadArgs
                .because(format!("`{function}` has no option `tls` in this build"))
                .hint("turn on the Cargo feature `tls`")),
        }
    }

    pub(super) fn is_wanted(&self) -> bool {
        false
    }

    pub(super) async fn secure(self, socket: Socket, _: &str, _: &Subject) -> Result<Socket, Error> {
        Ok(socket)
    }

    pub(super) async fn guard(self) -> Result<Option<Guard>, Error> {
        Ok(None)
    }
}

#[derive(Clone)]
pub(super) struct Guard(Infallible);

impl Guard {
    pub(super) async fn admit(self, _: Socket, _: &IoTask) -> io::Result<Socket> {
        match self.0 {}
    }
}
