"""What set-up installs, keeps and refuses."""

import hashlib
import io
import json
import platform
import shutil
import subprocess
import tarfile
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

import pytest

from tests.support import CHECKOUT, run_python

pytestmark = pytest.mark.skipif(
    (platform.system(), platform.machine()) != ("Linux", "x86_64"),
    reason="the checkout's lock is for Linux x86-64",
)

PYTHON = """
echo "$*" >>"$HOME/calls"
[[ $* != *--editable* ]] || cp "$0" "${0%/*}/hanford-pickle"
"""
INSTALLER = """
echo "$*" >>"$HOME/calls"
mkdir -p "$4/bin"
[[ ! -e $HOME/offline ]] && cp "$HOME/python" "$4/bin/python"
"""
FILES = (
    "scripts/setup",
    "pyproject.toml",
    "requirements.txt",
    "environment.lock",
    "hanford_pickle/version.py",
)


def write_program(path, body):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/usr/bin/env bash\n{body}\n")
    path.chmod(0o755)


@pytest.fixture
def checkout(tmp_path):
    """A checkout with stand-ins for the installer and for the Python that it installs."""
    checkout = tmp_path.resolve() / "checkout"
    for name in FILES:
        (checkout / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(CHECKOUT / name, checkout / name)
    write_program(checkout / "scripts/with_rattler", INSTALLER)
    write_program(tmp_path / "python", PYTHON)
    return checkout


def set_up(checkout, *arguments, **variables):
    """Run the script. The result's ``calls`` are what it asked of the stand-ins."""
    home = checkout.parent
    (home / "calls").write_text("")
    run = subprocess.run(
        [checkout / "scripts/setup", *arguments],
        env={"HOME": str(home), "PATH": f"{home}/bin:/usr/bin:/bin", **variables},
        capture_output=True,
        text=True,
        timeout=60,
    )
    run.calls = (home / "calls").read_text()
    return run


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_test_tools_are_added_only_when_asked_for_and_nothing_is_done_twice(checkout):
    run = set_up(checkout)
    assert (run.returncode, run.stdout) == (0, f"{checkout}/.venv\n")
    assert "install ./environment.lock" in run.calls and "requirements.txt" not in run.calls
    (call,) = set_up(checkout, "--tests").calls.splitlines()
    assert "--require-hashes" in call and "requirements.txt" in call
    for arguments in ([], ["--tests"]):
        again = set_up(checkout, *arguments)
        assert (again.stdout, again.stderr, again.calls) == (run.stdout, "", "")


@pytest.mark.parametrize("is_link", [False, True])
def test_a_users_own_environment_is_left_alone(checkout, is_link):
    theirs = checkout / ("elsewhere" if is_link else ".venv")
    write_program(theirs / "bin/python", "exit 0")
    if is_link:
        (theirs / ".made-from").write_text("another checkout")
        (checkout / ".venv").symlink_to(theirs)
    before = contents(theirs)
    run = set_up(checkout, "--tests")
    assert run.stdout == f"{checkout}/.venv-hanford-pickle\n" and "leaves it alone" in run.stderr
    named = set_up(checkout, HANFORD_PICKLE_VENV=".venv")
    assert named.returncode == 1 and "did not make .venv" in named.stderr
    assert contents(theirs) == before


@pytest.mark.parametrize("name", ["scripts", ".venv/../scripts"])
def test_no_other_folder_is_taken_for_the_environment(checkout, name):
    run = set_up(checkout, HANFORD_PICKLE_VENV=name)
    assert (run.returncode, run.calls) == (1, "") and "HANFORD_PICKLE_VENV" in run.stderr


def test_an_earlier_environment_is_replaced_only_by_a_whole_one(checkout):
    write_program(checkout / ".venv/bin/python", "exit 0")
    (checkout / ".venv/.made-from").write_text(f"{checkout} wheel\n123 1\n")
    before = contents(checkout)
    (checkout.parent / "offline").touch()
    assert set_up(checkout).returncode == 1
    assert contents(checkout) == before
    (checkout.parent / "offline").unlink()
    assert "--editable" in set_up(checkout).calls
    assert [path.name for path in checkout.glob(".venv*")] == [".venv"]


def test_a_new_lock_or_a_moved_checkout_is_set_up_afresh(checkout):
    set_up(checkout, "--tests")
    (checkout / "environment.lock").write_text("@EXPLICIT\n")
    calls = set_up(checkout, "--tests").calls
    assert "environment.lock" in calls and "requirements.txt" in calls
    moved = checkout.rename(checkout.with_name("a new name"))
    assert f"--for {moved}/.venv\n" in set_up(moved).calls


def test_another_platform_gets_a_lock_of_its_own(checkout):
    write_program(checkout.parent / "bin/uname", "echo Darwin arm64")
    write_program(checkout / "scripts/lock", 'mkdir -p "$1"; cp *.lock *.txt "$1"')
    run = set_up(checkout)
    assert run.returncode == 0 and "install locks/Darwin-arm64/environment.lock" in run.calls


@pytest.fixture
def package(tmp_path):
    """The address and the SHA-256 of a conda package with one file, on a server of our own."""
    index = {"name": "note", "version": "1", "build": "0", "build_number": 0, "subdir": "noarch"}
    files = {"info/index.json": json.dumps(index), "info/files": "note.txt\n", "note.txt": "hello"}
    path = tmp_path / "channel/noarch/note-1-0.tar.bz2"
    path.parent.mkdir(parents=True)
    with tarfile.open(path, "w:bz2") as archive:
        for name, text in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(text)
            archive.addfile(member, io.BytesIO(text.encode()))
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        address = f"http://127.0.0.1:{server.server_port}/{path.relative_to(tmp_path)}"
        yield address, hashlib.sha256(path.read_bytes()).hexdigest()
        server.shutdown()


def test_a_package_is_installed_only_with_its_locked_hash(tmp_path, package):
    pytest.importorskip("rattler")
    address, right = package

    def install(folder, line):
        (lock := tmp_path / "lock").write_text(f"@EXPLICIT\n{line}\n")
        script, cache = CHECKOUT / "scripts/conda_forge.py", {"RATTLER_CACHE_DIR": tmp_path / "c"}
        run = run_python(script, "install", lock, tmp_path / folder, env=cache)
        assert (tmp_path / folder / "note.txt").exists() == (run.returncode == 0)
        return run.stderr

    assert "hash" in install("wrong", f"{address}#{'0' * 64}")
    assert install("right", f"{address}#{right}") == ""
    assert "hash" in install("wrong-but-cached", f"{address}#{'0' * 64}")
    assert "SHA-256" in install("none", address)
