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
BROUGHT_BY = {
    "rattler": "py-rattler",
    "pydantic_core": "pydantic",
    "markupsafe": "jinja2",
    "vtkmodules": "pyvista",
}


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
    assert imported == set(requirements(PLAIN))


def test_scripts_and_tests_import_only_what_set_up_installs():
    # The studies are told where TTim and Pastas were installed, and pandas comes with those.
    imported = imported_in("meshes", "scripts", "tests") - {"ttim", "pastas", "pandas"}
    assert distributions(imported) <= set(requirements(EVERYTHING))


def test_every_test_tool_is_pinned_within_its_range_with_a_hash():
    lines = (CHECKOUT / "requirements.txt").read_text().splitlines()[1:]
    pins = [re.fullmatch(r"(\S+)==(\S+) --hash=sha256:[0-9a-f]{64}", line) for line in lines]
    versions = {canonicalize_name(pin[1]): pin[2] for pin in pins}
    assert not set(versions) & set(locked_packages())
    versions |= {name: version for name, (version, _) in locked_packages().items()}
    for name, allowed in requirements(EXTRAS["benchmark"] + EXTRAS["dev"]).items():
        assert versions[name] in allowed, name
    assert (
        f"py-rattler=={versions['py-rattler']} " in (CHECKOUT / "scripts/rattler.txt").read_text()
    )


def locked_packages():
    """The version and build of each. Every one must be conda-forge's, and have a SHA-256."""
    form = (
        r"https://conda\.anaconda\.org/conda-forge/(?:linux-64|noarch)/"
        r"(.+)-(.+)-(.+)\.(?:conda|tar\.bz2)#[0-9a-f]{64}"
    )
    lines = (CHECKOUT / "environment.lock").read_text().splitlines()[2:]
    return {found[1]: (found[2], found[3]) for found in map(re.compile(form).fullmatch, lines)}


def conda_requirements():
    """The name, versions and build pattern of each line of environment.yml."""
    listed = yaml.safe_load((CHECKOUT / "environment.yml").read_text())["dependencies"]
    assert listed.pop() == {"pip": ["--editable ."]}
    for line in listed:
        name, least, series, build = re.fullmatch(
            r"([\w-]+)(>=[\d.]+)?(?:=([\d.]+))?(?: \* (.+))?", line
        ).groups()
        versions = least or (f"=={series}.*" if series else "")
        yield name, SpecifierSet(versions), build or "*"


def test_the_conda_environment_has_the_same_dependencies():
    listed = {name.removesuffix("-base"): versions for name, versions, _ in conda_requirements()}
    wanted = requirements([*PLAIN, *EXTRAS["gis"]])
    assert {name: listed.get(name) for name in wanted} == wanted
    assert EXTRAS["solver"][0].partition("==")[2] in listed["fenics-dolfinx"]


def test_the_lock_fits_the_conda_environment_and_has_no_processor_or_test_tool():
    locked = locked_packages()
    assert [name for name in locked if "microarch" in name] == []
    assert set(locked) & set(requirements(EXTRAS["benchmark"] + EXTRAS["dev"])) == {"packaging"}
    for name, versions, builds in conda_requirements():
        version, build = locked[name]
        assert version in versions, name
        assert fnmatch(build, builds), name


def test_the_image_is_set_up_like_a_checkout_and_runs_as_a_user():
    assert "RUN scripts/setup &&" in DOCKERFILE
    assert not re.search("x86|amd64|--platform", DOCKERFILE)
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
