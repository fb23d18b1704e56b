"""Which folders the cache of compiled code loads from, and where it writes."""

import grp
import os
import pwd
import shutil
import struct
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from mlat_ros.jit import cache

NAME, OTHER_USER = "kernel-0.code", 54321
as_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")


@pytest.fixture
def top(monkeypatch):
    """A folder that all can enter, with a cache in `chosen` and none yet in `home`."""
    folder = Path(tempfile.mkdtemp()).resolve()
    for path in (folder, folder / "chosen", folder / "chosen/mlat_ros"):
        path.mkdir(exist_ok=True)
        path.chmod(0o755)
    cache.write(folder / "chosen/mlat_ros" / NAME, b"code")
    (folder / "chosen/mlat_ros" / NAME).chmod(0o644)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(folder / "chosen"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(folder / "home/.cache"))
    cache._is_private_group.cache_clear()
    yield folder
    cache._is_private_group.cache_clear()
    (folder / "chosen/mlat_ros").chmod(0o755)
    shutil.rmtree(folder)


def set_group(monkeypatch, name="ann", members=(), primary_of=("ann",)):
    """Call the user ann, and describe the group of her files."""
    users = [
        pwd.struct_passwd((own, "", os.geteuid(), os.getegid(), "", "", "")) for own in primary_of
    ]
    monkeypatch.setattr(pwd, "getpwuid", lambda _: users[0])
    monkeypatch.setattr(pwd, "getpwall", lambda: users)
    monkeypatch.setattr(grp, "getgrgid", lambda own: grp.struct_group((name, "", own, members)))


def assert_refused(top, culprit, caplog):
    assert cache.load(NAME, bytes) is None
    assert cache.writable_path(NAME) == top / "home/.cache/mlat_ros" / NAME
    (warning,) = caplog.messages
    assert f"{top}/chosen/mlat_ros is not used, since another user can write {culprit};" in warning
    assert "chmod go-w" in warning


@pytest.mark.parametrize("part", ["chosen", "chosen/mlat_ros", f"chosen/mlat_ros/{NAME}"])
@pytest.mark.parametrize("mode", [0o757, 0o775, pytest.param(None, marks=as_root)])
def test_what_another_user_can_write_is_refused(top, caplog, monkeypatch, part, mode):
    set_group(monkeypatch, "staff")
    if mode:
        (top / part).chmod(mode)
    else:
        os.chown(top / part, OTHER_USER, -1)
    assert_refused(top, top / part, caplog)


def test_a_parent_may_be_sticky(top):
    (top / "chosen").chmod(0o1777)
    assert cache.load(NAME, bytes) == b"code"


def test_the_folder_itself_may_not_be_sticky_since_others_could_add_files(top, caplog):
    (top / "chosen/mlat_ros").chmod(0o1777)
    assert_refused(top, top / "chosen/mlat_ros", caplog)


def test_a_link_is_judged_by_where_it_leads(top, caplog, monkeypatch):
    (top / "link").symlink_to(top / "chosen")
    (top / "chosen").chmod(0o777)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(top / "link"))
    assert_refused(top, top / "chosen", caplog)


def test_umask_002_is_fine_with_a_group_of_the_users_own(top, caplog, monkeypatch):
    set_group(monkeypatch)
    for path in top.rglob("*"):
        path.chmod(0o775)
    assert (cache.load(NAME, bytes), caplog.messages) == (b"code", [])


@pytest.mark.parametrize("group", [{"members": ["bob"]}, {"primary_of": ["ann", "bob"]}])
def test_a_group_with_the_users_name_and_another_member_is_refused(top, caplog, monkeypatch, group):
    set_group(monkeypatch, **group)
    (top / "chosen").chmod(0o775)
    assert_refused(top, top / "chosen", caplog)


def test_an_access_control_list_that_lets_another_user_write_is_refused(top, caplog, monkeypatch):
    set_group(monkeypatch)
    # The owner, another user, the group, the mask and all others: a tag, permissions and an id.
    entries = [(1, 7, -1), (2, 7, OTHER_USER), (4, 5, -1), (16, 7, -1), (32, 5, -1)]
    acl = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    try:
        os.setxattr(top / "chosen", "system.posix_acl_access", acl)
    except (AttributeError, OSError):
        pytest.skip("this file system has no access control lists")
    assert_refused(top, top / "chosen", caplog)


def test_what_we_make_is_safe_under_any_umask(top, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR")
    usual = os.umask(0)
    try:
        cache.write(cache.writable_path(NAME), b"code")
    finally:
        os.umask(usual)
    modes = [path.stat().st_mode & 0o777 for path in sorted(top.glob("home/**/*"))]
    assert modes == [0o755, 0o755, 0o644]


@pytest.mark.parametrize("damage", ["emptied", "cut", "changed", "renamed"])
def test_a_damaged_file_is_never_unpickled(top, caplog, damage):
    path = top / "chosen/mlat_ros" / NAME
    cache.write(other := path.with_name("other-0.code"), b"code")
    sound = path.read_bytes()
    damaged = {"emptied": b"", "cut": sound[:-1], "changed": sound[:-1] + b"?"}
    path.write_bytes(damaged.get(damage, other.read_bytes()))
    assert (cache.load(NAME, bytes), path.exists()) == (None, False)
    assert f"{path} is damaged" in caplog.text


def run_on_read_only_cache(top, program):
    """Run as a user who cannot write the cache: root, whom no mode stops, becomes another."""
    (top / "chosen/mlat_ros").chmod(0o555)
    preamble = f"""
import os
from mlat_ros.jit import cache
if os.geteuid() == 0:
    os.setgroups([]), os.setgid({OTHER_USER}), os.setuid({OTHER_USER})
"""
    done = subprocess.run(
        [sys.executable, "-c", preamble + program], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines(), done.stderr.splitlines()


def test_a_read_only_cache_serves_a_user_with_no_home_until_it_lacks_something(top):
    (top / "home").touch()  # So no folder can be made there.
    program = f"""
import sys
print(cache.load({NAME!r}, bytes), file=sys.stderr)
cache.write(cache.writable_path("new.code"), b"new")
print(cache.load("new.code", bytes), cache.lasting_folders())"""
    printed, (first, warning) = run_on_read_only_cache(top, program)
    assert (first, printed) == ("b'code'", ["b'new' []"])
    assert warning.startswith("no writable cache folder")


def test_only_what_a_read_only_cache_lacks_or_has_damaged_goes_elsewhere(top):
    (top / "home").mkdir(0o755)
    if os.geteuid() == 0:
        os.chown(top / "home", OTHER_USER, OTHER_USER)
    (top / "chosen/mlat_ros/damaged.code").touch(0o644)
    program = f"""
for name in 2 * [{NAME!r}, "damaged.code", "new.code"]:
    if not cache.load(name, bytes):
        cache.write(cache.writable_path(name), b"new")
        print(cache.writable_path(name))"""
    printed, (warning,) = run_on_read_only_cache(top, program)
    assert printed == [f"{top}/home/.cache/mlat_ros/{name}.code" for name in ("damaged", "new")]
    assert "damaged.code is damaged" in warning
