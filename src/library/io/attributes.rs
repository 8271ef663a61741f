//! Giving a file that replaces another all that the other has, apart from its bytes.
//!
//! Invariant: the new file gives no rights to anyone whom the old one did not, other than the writer.

use std::fs::{File, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::Path;

use super::disk::Metadata;
use super::replace::Failure;

const SET_USER: u32 = 0o4000;
const SET_GROUP: u32 = 0o2000;
const GROUP: u32 = 0o070;
const OTHERS: u32 = 0o007;

/// False unless both owner and group are kept. Only root can give a file away, and others keep what they can.
pub(super) fn copy_owner(old: &Metadata, new: &File) -> bool {
    let (user, group) = old.owner;
    let _ = fchown(new, Some(user), Some(group)).or_else(|_| fchown(new, None, Some(group)));
    new.metadata().is_ok_and(|new| (new.uid(), new.gid()) == old.owner)
}

/// Copies the permissions and extended attributes, which include access control lists. It must come after
/// the owner and the bytes, since a change to either clears some of them.
pub(super) fn copy_attributes(path: &Path, old: &Metadata, new: &File) -> Result<(), Failure> {
    let (now, mut mode, (user, group)) = (new.metadata()?, old.mode, old.owner);
    let is_other_group = now.gid() != group;
    #[cfg(target_os = "linux")]
    let has_access_list = linux::copy(path, new, is_other_group.then_some((mode & OTHERS) as u8))?;
    #[cfg(not(target_os = "linux"))]
    let has_access_list = false;
    if now.uid() != user {
        mode &= !SET_USER;
    }
    if is_other_group {
        mode &= !SET_GROUP;
        // With a list, these bits are the mask, which also bounds the users and groups that it names.
        if !has_access_list {
            mode &= !GROUP | (mode & OTHERS) << 3;
        }
    }
    Ok(new.set_permissions(Permissions::from_mode(mode))?)
}

#[cfg(target_os = "linux")]
mod linux {
    use std::fs::File;
    use std::path::Path;

    use rustix::fs::{
        IFlags, XattrFlags, fgetxattr, fremovexattr, fsetxattr, getxattr, ioctl_getflags, ioctl_setflags,
        listxattr,
    };
    use rustix::io::Errno;

    use super::Failure;

    /// The kernel's limit, for a value and for a list of names.
    const LARGEST: usize = 64 << 10;

    const ACCESS_LIST: &[u8] = b"system.posix_acl_access";

    /// These vouch for the old bytes, so a write into the file itself would not keep them either.
    const OF_THE_BYTES: [&[u8]; 3] = [b"security.capability", b"security.ima", b"security.evm"];

    /// `group_limit` is the most rights that the owning group may have. Gives whether there is an access list.
    pub(super) fn copy(path: &Path, new: &File, group_limit: Option<u8>) -> Result<bool, Failure> {
        let unkept = |name: &[u8], cause: Errno| Failure {
            cause: cause.into(),
            obstacle: Some(format!("its attribute {} could not be kept", String::from_utf8_lossy(name))),
        };
        let [mut names, mut value, mut present] = [(); 3].map(|()| vec![0; LARGEST]);
        let length = match listxattr(path, &mut names[..]) {
            Err(Errno::NOTSUP | Errno::NOENT) => 0,
            listed => listed.map_err(std::io::Error::from)?,
        };
        // The directory may have given the new file a list that the old one lacks. This fails if it has not.
        let _ = fremovexattr(new, ACCESS_LIST);
        let names = names[..length].split(|byte| *byte == 0);
        let mut names: Vec<_> =
            names.filter(|name| !name.is_empty() && !OF_THE_BYTES.contains(name)).collect();
        // The list may take away the right to set the others.
        names.sort_by_key(|name| *name == ACCESS_LIST);
        let mut has_access_list = false;
        for name in names {
            let value = match getxattr(path, name, &mut value[..]) {
                Ok(length) => &mut value[..length],
                Err(Errno::NODATA | Errno::NOENT) => continue,
                Err(cause) => return Err(unkept(name, cause)),
            };
            if name == ACCESS_LIST {
                has_access_list = true;
                group_limit.inspect(|limit| limit_owning_group(value, *limit));
            }
            // A security label is mostly right already, and to set it may be forbidden.
            if !fgetxattr(new, name, &mut present[..]).is_ok_and(|length| present[..length] == *value) {
                fsetxattr(new, name, value, XattrFlags::empty()).map_err(|cause| unkept(name, cause))?;
            }
        }
        copy_flags(path, new);
        Ok(has_access_list)
    }

    /// A list is a version, and then entries of a tag, rights and an id, with the low byte of each first.
    fn limit_owning_group(list: &mut [u8], limit: u8) {
        const VERSION_BYTES: usize = 4;
        const OWNING_GROUP: u8 = 4;
        for entry in list.get_mut(VERSION_BYTES..).unwrap_or_default().as_chunks_mut::<8>().0 {
            if let [OWNING_GROUP, 0, rights, ..] = entry {
                *rights &= limit;
            }
        }
    }

    /// Those of `chattr` that any owner may set. Many file systems have none.
    fn copy_flags(path: &Path, new: &File) {
        let flags = File::open(path).ok().and_then(|old| ioctl_getflags(old).ok());
        let flags = flags.map(|flags| flags & (IFlags::NODUMP | IFlags::NOATIME | IFlags::SYNC));
        if let Some(flags) = flags.filter(|flags| !flags.is_empty()) {
            let _ = ioctl_getflags(new).and_then(|present| ioctl_setflags(new, present | flags));
        }
    }
}
