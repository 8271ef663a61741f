//! What `jaspr.file.write!` keeps of the file that it replaces, and files that cannot be replaced.

use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;

use rustix::fs::{XattrFlags, getxattr, setxattr};

use crate::common::project::{Project, assert_has};
use crate::common::{Run, command, finish};

const ACCESS_LIST: &str = "system.posix_acl_access";
const WRITE: &str = "(jaspr.file.write! 'new 'state)";
const WRITE_IN_PLACE: &str = "(jaspr.file.write! 'new 'state {atomic: false})";

/// `user::rw, user:1234:rw, group::---, mask::rw, other::---`, as the kernel has it: a version, and then a tag,
/// the rights and an id for each entry.
fn access_list() -> Vec<u8> {
    let entries =
        [(0x01, 6, u32::MAX), (0x02, 6, 1234), (0x04, 0, u32::MAX), (0x10, 6, u32::MAX), (0x20, 0, u32::MAX)];
    let words = entries.into_iter().flat_map(|(tag, rights, id)| [tag | rights << 16, id]);
    std::iter::once(2).chain(words).flat_map(u32::to_le_bytes).collect()
}

fn attribute(path: &Path, name: &str) -> Option<Vec<u8>> {
    let mut value = [0; 256];
    getxattr(path, name, &mut value).ok().map(|length| value[..length].to_vec())
}

/// Even root is then held to permissions, and cannot give a file away.
fn without_privileges(project: &Project, program: &str) -> Run {
    const CHOWN_AND_DAC_OVERRIDE: [libc::c_ulong; 2] = [0, 1];
    let mut jaspr = command();
    // SAFETY: it makes only system calls. They fail for a user who has no privileges anyway.
    unsafe {
        jaspr.pre_exec(|| {
            for capability in CHOWN_AND_DAC_OVERRIDE {
                libc::prctl(libc::PR_CAPBSET_DROP, capability);
            }
            Ok(())
        })
    };
    finish(jaspr.current_dir(&project.0).args(["eval", program]), "")
}

#[test]
fn an_access_list_and_extended_attributes_are_kept() {
    let project = Project::new(&[("state", "old")]);
    let path = project.0.join("state");
    let attributes =
        [("user.origin", b"here".to_vec()), ("user.empty", Vec::new()), (ACCESS_LIST, access_list())];
    attributes.iter().for_each(|(name, value)| setxattr(&path, *name, value, XattrFlags::empty()).unwrap());
    assert_eq!(without_privileges(&project, WRITE).errors, "");
    assert_eq!(fs::read_to_string(&path).unwrap(), "new");
    for (name, value) in attributes {
        assert_eq!(attribute(&path, name), Some(value), "{name}");
    }
}

#[test]
fn a_file_gains_no_access_list_from_its_directory_unless_it_is_new() {
    let project = Project::new(&[("state", "old")]);
    fs::set_permissions(project.0.join("state"), Permissions::from_mode(0o2750)).unwrap();
    setxattr(&project.0, "system.posix_acl_default", &access_list(), XattrFlags::empty()).unwrap();
    project.jaspr(&["eval", &format!("(par {WRITE} (jaspr.file.write! 'new 'fresh))")]);
    assert_eq!(attribute(&project.0.join("state"), ACCESS_LIST), None);
    assert_eq!(fs::metadata(project.0.join("state")).unwrap().mode() & 0o7777, 0o2750);
    assert_eq!(attribute(&project.0.join("fresh"), ACCESS_LIST), Some(access_list()));
}

#[test]
fn the_owner_is_kept_or_else_the_new_group_gains_nothing() {
    let project = Project::new(&[("state", "old")]);
    let path = project.0.join("state");
    let is_given_away = chown(&path, Some(1234), Some(1234)).is_ok();
    fs::set_permissions(&path, Permissions::from_mode(0o662)).unwrap();
    let describe = || fs::metadata(&path).map(|file| (file.uid(), file.gid(), file.mode() & 0o777)).unwrap();
    let before = describe();
    assert_eq!((project.jaspr(&["eval", WRITE]).errors.as_str(), describe()), ("", before));
    if is_given_away {
        assert_has(
            &without_privileges(&project, WRITE).errors,
            &["owner or group has changed", "{atomic: false}"],
        );
        assert_eq!(describe().2, 0o622);
    }
}

#[test]
fn a_group_that_cannot_be_kept_costs_the_users_of_an_access_list_nothing() {
    let project = Project::new(&[("state", "old")]);
    let path = project.0.join("state");
    // The rights of the owning group are in the third entry.
    let mut list = access_list();
    list[4 + 2 * 8 + 2] = 6;
    setxattr(&path, ACCESS_LIST, &list, XattrFlags::empty()).unwrap();
    let expected = if chown(&path, None, Some(1234)).is_ok() { access_list() } else { list };
    assert_eq!(without_privileges(&project, WRITE).status, 0);
    assert_eq!(attribute(&path, ACCESS_LIST), Some(expected));
}

#[test]
fn a_file_in_a_closed_directory_is_explained_and_can_be_written_in_place() {
    let project = Project::new(&[("state", "older")]);
    fs::hard_link(project.0.join("state"), project.0.join("twin")).unwrap();
    let set_mode = |mode| fs::set_permissions(&project.0, Permissions::from_mode(mode)).unwrap();
    set_mode(0o555);
    let [refused, written] = [WRITE, WRITE_IN_PLACE].map(|program| without_privileges(&project, program));
    set_mode(0o755);
    assert_has(&refused.errors, &["WriteFailed", "its directory does not allow", "{atomic: false}"]);
    assert_eq!((written.status, fs::read_to_string(project.0.join("twin")).unwrap().as_str()), (0, "new"));
}

/// Where mounts are not allowed, only the way out can be tried.
#[test]
fn a_file_that_is_mounted_by_itself_is_explained_and_can_be_written_in_place() {
    let project = Project::new(&[("state", ""), ("outside", "older")]);
    let mounted = |words: &[&std::ffi::OsStr]| {
        let mut unshare = Command::new("unshare");
        unshare.args([
            "--map-root-user",
            "--mount",
            "sh",
            "-c",
            "mount --bind outside state && exec \"$@\"",
            "sh",
        ]);
        unshare.current_dir(&project.0).args(words).output().ok()
    };
    let eval =
        |program: &str| mounted(&[command().get_program(), "eval".as_ref(), program.as_ref()]).unwrap();
    if mounted(&["true".as_ref()]).is_some_and(|done| done.status.success()) {
        assert_has(&String::from_utf8_lossy(&eval(WRITE).stderr), &["mounted by itself", "{atomic: false}"]);
        eval(WRITE_IN_PLACE);
    } else {
        project.jaspr(&["eval", &WRITE_IN_PLACE.replace("state", "outside")]);
    }
    assert_eq!(fs::read_to_string(project.0.join("outside")).unwrap(), "new");
    assert_eq!(fs::read_dir(&project.0).unwrap().count(), 2);
}
