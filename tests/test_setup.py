"""Which stack scripts/setup takes and when it works, with stand-ins for Python, uv and conda."""

import platform
import shutil
import subprocess

import pytest
import yaml

from tests.support import CHECKOUT

pytestmark = pytest.mark.skipif(
    (platform.system(), platform.machine()) != ("Linux", "x86_64"),
    reason="scripts/setup is for Linux x86-64",
)

RECENT_PYTHON = """
echo "$0 $*" >>"$HOME/calls"
case $* in
    *_base_executable*) echo "$0" ;;
    "-m venv .venv") mkdir -p .venv/bin; cp "$0" .venv/bin/python; touch .venv/bin/pip ;;
    "-m ensurepip"*) touch .venv/bin/pip ;;
    "-m pip list"*) echo NumPy==2.3.1 ;;
    "-m pip"*) [[ -e .venv/bin/pip && ! -e $HOME/offline ]] && cp "$0" .venv/bin/hanford-pickle ;;
esac
"""
UV = """
case $2 in
    install) touch "$HOME/fetched" ;;
    find) [[ -e $HOME/fetched ]] && echo "$HOME/uv/python" ;;
esac
"""
CONDA = """
echo "$0 $*" >>"$HOME/calls"
[[ ! -e $HOME/offline && ! -e .venv ]] || exit 1
mkdir -p .venv/bin .venv/conda-meta; cp "$HOME/conda/python" .venv/bin/python; touch .venv/bin/pip
"""
PYENV_PYTHON = ".pyenv/versions/3.12.1/bin/python3"
CONDA_FILES = ("environment.yml", "environment.lock")


def write_program(path, body):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/usr/bin/env bash\n{body}\n")
    path.chmod(0o755)


@pytest.fixture
def home(tmp_path):
    """A machine with a checkout, on whose PATH every Python is too old or a dead shim."""
    (tmp_path / "checkout/scripts").mkdir(parents=True)
    for name in ("scripts/setup", "pyproject.toml", "requirements.txt", *CONDA_FILES):
        shutil.copy(CHECKOUT / name, tmp_path / "checkout" / name)
    for name in ("python", "python3", "python3.12", "python3.13", "python3.14", "uv"):
        write_program(tmp_path / "bin" / name, "exit 127")
    write_program(tmp_path / "conda/python", RECENT_PYTHON)
    for (
        name
    ) in "bash cat chmod cksum cp dirname awk mkdir paste rm sed tail touch tr uname".split():  # noqa: SIM905
        (tmp_path / "bin" / name).symlink_to(shutil.which(name))
    return tmp_path


def set_up(home, checkout="checkout", **variables):
    """Run the script; give its status, its messages and what it asked of a recent Python."""
    (home / "calls").write_text("")
    run = subprocess.run(
        [home / checkout / "scripts/setup"],
        env={"HOME": str(home), "PATH": f"{home}/bin", **variables},
        capture_output=True,
        text=True,
        timeout=60,
    )
    return run.returncode, run.stderr, (home / "calls").read_text()


def test_it_finds_pyenvs_python_and_then_rests_until_a_pin_changes(home):
    write_program(home / PYENV_PYTHON, RECENT_PYTHON)
    _, message, calls = set_up(home)
    assert f"{PYENV_PYTHON} -m venv" in calls
    assert "found no micromamba, mamba or conda" in message
    assert set_up(home) == (0, "", "")
    (home / "checkout/requirements.txt").write_text("numpy==2.2.0\n")
    calls = set_up(home)[2]
    assert "pip install" in calls
    assert "-m venv" not in calls


def test_it_falls_back_on_uv(home):
    write_program(home / "bin/uv", UV)
    write_program(home / "uv/python", RECENT_PYTHON)
    status, _, calls = set_up(home)
    assert status == 0
    assert "uv/python -m venv" in calls


def test_without_any_python_it_says_what_to_install(home):
    status, message, _ = set_up(home)
    assert status == 1
    assert "Python 3.12 or newer is needed" in message


def test_an_environment_without_pip_is_kept(home):
    write_program(home / PYENV_PYTHON, RECENT_PYTHON)
    set_up(home)
    for name in ("pip", "hanford-pickle"):
        (home / "checkout/.venv/bin" / name).unlink()
    status, _, calls = set_up(home)
    assert status == 0
    assert "ensurepip" in calls
    assert "-m venv" not in calls


def test_a_failed_install_is_tried_again_and_a_moved_checkout_set_up_afresh(home):
    write_program(home / PYENV_PYTHON, RECENT_PYTHON)
    (home / "offline").touch()
    assert set_up(home)[0] != 0
    (home / "offline").unlink()
    assert "pip install" in set_up(home)[2]
    (home / "checkout").rename(home / "moved")
    assert "-m venv" in set_up(home, "moved")[2]


@pytest.mark.parametrize("tool", ["micromamba", "mamba", "conda"])
def test_conda_forge_replaces_an_older_environment_with_the_locked_one(home, tool):
    write_program(home / "checkout/.venv/bin/python", RECENT_PYTHON)
    write_program(home / "bin" / tool, CONDA)
    status, _, calls = set_up(home)
    assert status == 0
    locked = (CHECKOUT / "environment.lock").read_text().splitlines()[1:]
    assert f"--override-channels --channel conda-forge {' '.join(locked)}\n" in calls
    assert "--editable .[modflow,gis,benchmark,dev]" in calls
    assert f"ensure_directories(sys.argv[1])) {home.resolve()}/checkout/.venv\n" in calls
    pins = (home / "checkout/.venv/.pins").read_text().lower().split()
    assert [pin for pin in pins if pin.startswith("numpy=")] == ["numpy==2.3.1"]
    assert any(pin.startswith("ruff==") for pin in pins)


def test_a_conda_environment_is_kept_until_the_lock_changes(home):
    write_program(home / "bin/conda", CONDA)
    set_up(home)
    (home / "checkout/requirements.txt").write_text("ruff==0.1.0\n")
    assert "conda create" not in set_up(home)[2]
    (home / "bin/conda").rename(home / "bin/away")
    assert set_up(home) == (0, "", "")
    (home / "checkout/environment.lock").write_text("python=3.13.1=0\n")
    assert "Put micromamba, mamba or conda on PATH" in set_up(home)[1]
    assert (home / "checkout/.venv/conda-meta").exists()
    (home / "bin/away").rename(home / "bin/conda")
    assert "conda-forge python=3.13.1=0\n" in set_up(home)[2]


def test_the_wheel_gives_way_to_conda_unless_it_was_asked_for(home):
    write_program(home / PYENV_PYTHON, RECENT_PYTHON)
    set_up(home)
    write_program(home / "bin/micromamba", CONDA)
    (home / "offline").touch()
    status, message, _ = set_up(home)
    assert status == 1
    assert "HANFORD_PICKLE_STACK=wheel" in message
    (home / "offline").unlink()
    assert "--editable .[solver," in set_up(home, HANFORD_PICKLE_STACK="wheel")[2]
    assert set_up(home) == (0, "", "")
    assert "micromamba create" in set_up(home, HANFORD_PICKLE_STACK="conda")[2]


def test_another_processor_gets_the_environment_without_the_lock(home):
    (home / "bin/uname").unlink()
    write_program(home / "bin/uname", "echo Darwin arm64")
    assert "Install micromamba" in set_up(home)[1]
    write_program(home / "bin/mamba", CONDA)
    *listed, _ = yaml.safe_load((CHECKOUT / "environment.yml").read_text())["dependencies"]
    assert f"conda-forge {' '.join(listed)}\n" in set_up(home)[2]


@pytest.mark.parametrize("name", ["scripts", ".venv/../scripts"])
def test_no_other_folder_is_taken_for_the_environment(home, name):
    write_program(home / "bin/conda", CONDA)
    assert "HANFORD_PICKLE_VENV" in set_up(home, HANFORD_PICKLE_VENV=name)[1]
    assert (home / "checkout/scripts/setup").exists()
