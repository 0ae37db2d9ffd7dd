"""pyproject.toml, the pins, the conda environment and the Dockerfile say the same."""

import ast
import re
import sys
import tomllib
from fnmatch import fnmatch
from importlib.metadata import packages_distributions

import yaml
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from packaging.utils import canonicalize_name

import hanford_pickle as hp
from tests.support import CHECKOUT

PYPROJECT = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())
PLAIN = PYPROJECT["project"]["dependencies"]
EXTRAS = PYPROJECT["project"]["optional-dependencies"]
EVERYTHING = PLAIN + [line for extra in EXTRAS.values() for line in extra]
DOCKERFILE = (CHECKOUT / "Dockerfile").read_text()
STACK = {"dolfinx", "dolfinx_solver", "basix", "ufl", "mpi4py", "petsc4py", "slepc4py"}
BROUGHT_BY = {"pydantic_core": "pydantic", "markupsafe": "jinja2", "vtkmodules": "pyvista"}


def requirements(lines):
    return {canonicalize_name(each.name): each.specifier for each in map(Requirement, lines)}


def imported_in(*folders):
    """The top-level names that the code in these folders imports from other projects."""
    paths = [path for folder in folders for path in (CHECKOUT / folder).rglob("*.py")]
    names = set()
    for node in (node for path in paths for node in ast.walk(ast.parse(path.read_bytes()))):
        if isinstance(node, ast.Import):
            names |= {alias.name.partition(".")[0] for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and not node.level:
            names.add(node.module.partition(".")[0])
    own = {
        "hanford_pickle",
        *folders,
        *(part for path in paths for part in (path.stem, path.parent.name)),
    }
    names -= own - set(packages_distributions()) | {"hanford_pickle"}
    return {BROUGHT_BY.get(name, name) for name in names - sys.stdlib_module_names - STACK}


def distributions(modules):
    homes = packages_distributions()
    return {canonicalize_name(homes.get(name, [name])[0]) for name in modules}


def test_the_package_declares_what_it_imports_and_no_more():
    imported = distributions(imported_in("hanford_pickle")) - set(requirements(EXTRAS["gis"]))
    assert imported == set(requirements(PLAIN + EXTRAS["modflow"]))


def test_scripts_and_tests_import_only_what_set_up_installs():
    assert distributions(imported_in("meshes", "scripts", "tests")) <= set(requirements(EVERYTHING))


def test_every_requirement_is_pinned_within_its_range():
    lines = (CHECKOUT / "requirements.txt").read_text().splitlines()
    pins = dict(line.split("==") for line in lines if not line.startswith("#"))
    for name, allowed in requirements(EVERYTHING).items():
        assert pins[name] in allowed, name


def conda_requirements():
    """The name, versions and build pattern of each line of environment.yml."""
    listed = yaml.safe_load((CHECKOUT / "environment.yml").read_text())["dependencies"]
    assert listed.pop() == {"pip": ["--editable ."]}
    for line in listed:
        name, least, series, build = re.fullmatch(
            r"([\w-]+)(>=[\d.]+)?(?:=([\d.]+|\*))?(?:=(.+))?", line
        ).groups()
        versions = least or (f"=={series}.*" if series and series != "*" else "")
        yield name, SpecifierSet(versions), build or "*"


def test_the_conda_environment_has_the_same_dependencies():
    listed = {name.removesuffix("-base"): versions for name, versions, _ in conda_requirements()}
    wanted = requirements([*PLAIN, *EXTRAS["modflow"], *EXTRAS["gis"]])
    assert {name: listed.get(name) for name in wanted} == wanted
    assert EXTRAS["solver"][0].partition("==")[2] in listed["fenics-dolfinx"]


def test_the_lock_fits_the_conda_environment_and_names_no_address_or_processor():
    lines = (CHECKOUT / "environment.lock").read_text().splitlines()[1:]
    assert [line for line in lines if not re.fullmatch(r"[\w.-]+=[\w.]+=\w+", line)] == []
    assert [line for line in lines if "microarch" in line] == []
    locked = {name: rest for name, *rest in (line.split("=") for line in lines)}
    for name, versions, builds in conda_requirements():
        version, build = locked[name]
        assert version in versions, name
        assert fnmatch(build, builds), name


def test_the_image_is_set_up_like_a_checkout_and_runs_as_a_user():
    assert "HANFORD_PICKLE_STACK=conda" in DOCKERFILE
    assert not re.search("x86|amd64|--platform", DOCKERFILE)
    extras = re.search(r"HANFORD_PICKLE_EXTRAS=(\S+) .*scripts/setup", DOCKERFILE)[1].split(",")
    assert set(extras) == set(EXTRAS) - {"solver", "benchmark", "dev"}
    assert re.findall(r"^USER (\S+)", DOCKERFILE, re.M)[-1] not in ("root", "0")
    (command,) = PYPROJECT["project"]["scripts"]
    assert f'ENTRYPOINT ["{command}"]' in DOCKERFILE


def test_the_image_copies_just_what_its_build_context_holds():
    copies = re.findall(r"^COPY (?!--from)(.+) \S+$", DOCKERFILE, re.M)
    copied = {name for line in copies for name in line.split()}
    assert copied == set(re.findall(r"^!(.+)", (CHECKOUT / ".dockerignore").read_text(), re.M))
    assert [name for name in copied if not (CHECKOUT / name).exists()] == []


def test_every_data_file_of_the_package_goes_into_the_wheel():
    patterns = PYPROJECT["tool"]["setuptools"]["package-data"]["*"]
    files = [path for path in (CHECKOUT / "hanford_pickle").rglob("*") if path.is_file()]
    data = [path for path in files if path.suffix != ".py" and path.parent.name != "__pycache__"]
    assert [path for path in data if not any(map(path.match, patterns))] == []


def test_the_citation_names_this_version():
    assert yaml.safe_load((CHECKOUT / "CITATION.cff").read_text())["version"] == hp.__version__
