"""Makes the local disk act, within this process, as some mounts are documented to."""

import errno
import fcntl
import os

from dpset_beam._filesystem import local


def refuse(patch, call, code):
    def refused(*_, **__):
        raise OSError(code, os.strerror(code))

    patch.setattr(os, call, refused)


def bar_locked_files(patch):
    """See flock(2): on SMB, only the descriptor that holds a file's lock may use the file."""

    def checked_open(path, *arguments, **options):
        file = open(path, *arguments, **options)  # noqa: SIM115
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            fcntl.flock(file, fcntl.LOCK_UN)
        except BlockingIOError:
            if file.readable():
                file.close()
                raise PermissionError(errno.EACCES, "Permission denied", path) from None
        return file

    patch.setattr(local, "open", checked_open, raising=False)


def fix_modes(patch):
    """Gives every new file one mode, and refuses to change it."""
    create = os.open
    patch.setattr(
        os, "open", lambda path, flags, mode=0, **rest: create(path, flags, 0o666, **rest)
    )
    for call in ("chmod", "chown"):
        refuse(patch, call, errno.EPERM)


def smb(patch):
    """As Azure Files is mounted."""
    bar_locked_files(patch)
    fix_modes(patch)
    refuse(patch, "link", errno.EOPNOTSUPP)


def exfat(patch):
    """With the error that Windows gives for a link."""
    fix_modes(patch)
    refuse(patch, "link", errno.EINVAL)


MOUNTS = {"smb": smb, "exfat": exfat}
