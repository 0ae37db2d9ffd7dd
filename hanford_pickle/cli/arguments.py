"""The commands and their options."""

import argparse
from pathlib import Path

from hanford_pickle.version import __version__

METHODS = ("pickle", "map", "bayes", "kriging")
EPILOG = """\
Every command also runs under `mpiexec -n P`. PETSc options go in the variable PETSC_OPTIONS.
Exit status: 0 done, 2 bad input, 3 not converged, 4 not to be trusted, 1 anything else.
After 3 and 4 the results are written."""


def create_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="hanford-pickle",
        description="Estimate an aquifer's transmissivity and head from a mesh, its boundaries "
        "and wells.",
        epilog=EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    parser.set_defaults(quiet=False)

    def add(name: str, purpose: str) -> argparse.ArgumentParser:
        description = f"{purpose[0].upper()}{purpose[1:]}."
        return commands.add_parser(name, help=purpose, description=description, allow_abbrev=False)

    demo = add("demo", "write the built-in site as a case, estimate it and write the report")
    _add_output(demo, "folder for the case and its results")
    _add_method(demo)
    _add_set(demo)
    _add_no_report(demo)

    estimate = add("estimate", "estimate transmissivity and head from a case")
    _add_case(estimate)
    _add_output(estimate, "folder for the results")
    _add_method(estimate)
    _add_no_report(estimate)
    estimate.add_argument(
        "--reuse", type=Path, metavar="DIR", help="use the expansions trained by an earlier run"
    )

    validate = add("validate", "repeat the estimate with wells held back, to see if it is any good")
    _add_case(validate)
    _add_output(validate, "folder for the table and the page")
    _add_method(validate, realisations=False)
    validate.add_argument(
        "--folds", type=int, metavar="N", help="default: 5, and one for each pumping test"
    )
    validate.add_argument(
        "--after",
        metavar="TIME",
        help="hold back the history's readings after this time or date, in place of wells",
    )

    solve = add("solve", "solve the flow for a given field, or forecast from an estimate")
    _add_case(solve)
    _add_field(solve)
    _add_output(solve, "folder for the results")
    _add_no_report(solve)
    _add_force(solve, "forecast from an estimate that is not trusted or did not converge")

    check = add("check", "read a case, say what was understood and solve nothing")
    _add_case(check)
    check.add_argument("--map", type=Path, metavar="FILE", help="draw the site, as in site.png")
    check.add_argument("--overwrite", action="store_true", help="replace an earlier map")

    report = add("report", "draw the report of a finished run")
    report.add_argument("results", type=Path, metavar="DIR", help="folder of the results")

    hanford = add("hanford", "write one of the paper's Hanford Site experiments as a case")
    _add_output(hanford, "folder for the case")
    _add_experiment(hanford)

    importer = add("import-modflow", "write a MODFLOW 6 model as a case")
    importer.add_argument("simulation", type=Path, metavar="SIMULATION_DIR", help="has mfsim.nam")
    _add_output(importer, "folder for the case")
    option = importer.add_argument
    option("--period", type=int, metavar="N", help="take the steady state of this period, from 1")
    option("--simplify", action="store_true", help="sum the layers into one")
    option("--model", metavar="NAME", help="one of several flow models; by default the largest")
    option("--time-limit", type=float, metavar="SECONDS", help="for MODFLOW; by default 600")

    exporter = add("export-modflow", "write a copy of a MODFLOW 6 model with an estimate in it")
    exporter.add_argument("results", type=Path, metavar="RESULT_DIR", help="folder of the results")
    exporter.add_argument(
        "--case", required=True, type=Path, metavar="CASE_DIR", help="written by import-modflow"
    )
    exporter.add_argument("--model", type=Path, metavar="SIMULATION_DIR", help="has mfsim.nam")
    _add_output(exporter, "folder for the copy; without --model, a file for the array of K")
    exporter.add_argument(
        "--realisations", action="store_true", help="add the arrays of each realisation"
    )
    exporter.add_argument(
        "--time-limit", type=float, metavar="SECONDS", help="for MODFLOW; by default 600"
    )
    _add_force(exporter, "export an untrusted result, or one that the model cannot take whole")

    gis = add("export-gis", "write a result as GeoTIFFs and a GeoPackage")
    gis.add_argument("results", type=Path, metavar="RESULT_DIR", help="folder of the results")
    _add_output(gis, "folder for the layers")
    gis.add_argument("--crs", help="of a result that has none, such as EPSG:32611")
    _add_force(gis, "export a result that is not trusted or did not converge")
    return parser


def _add_field(parser: argparse.ArgumentParser) -> None:
    add = parser.add_mutually_exclusive_group(required=True).add_argument
    for name, purpose in (
        ("--transmissivity", "one value, a table such as a cells.csv, or [a list] by layer"),
        ("--conductivity", "the same of K, for a case with a bottom; T follows the head"),
    ):
        add(name, type=_number_or_path, metavar="NUMBER|FILE", help=purpose)
    add("--estimate", type=Path, metavar="DIR", help="a result, whose field and inputs are used")


def _add_case(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", type=Path, metavar="CASE", help="the case file")
    _add_set(parser)


def _add_set(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        dest="overrides",
        metavar="KEY=VALUE",
        help="override a key of the case, as in pickle.samples=2000; may be repeated",
    )


def _add_output(parser: argparse.ArgumentParser, purpose: str, kind: str = "DIR") -> None:
    parser.add_argument("-o", "--output", required=True, type=Path, metavar=kind, help=purpose)
    parser.add_argument("--overwrite", action="store_true", help="replace earlier output")
    parser.add_argument("--quiet", action="store_true", help="print only warnings and errors")


def _add_method(parser: argparse.ArgumentParser, realisations: bool = True) -> None:
    add = parser.add_argument
    add("--method", choices=METHODS, help="default: the case's, or else pickle")
    if realisations:
        add("--realisations", type=int, metavar="N", help="also draw N fields from the posterior")


def _add_no_report(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--no-report", action="store_false", dest="report", help="leave out the page and pictures"
    )


def _add_force(parser: argparse.ArgumentParser, purpose: str) -> None:
    parser.add_argument("--force", action="store_true", help=purpose)


def _add_experiment(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--data", type=Path, metavar="DIR", help="the authors' data folder (default: download)")
    add("--mesh", choices=("1x", "4x", "16x"), default="1x", help="default: 1x, of 1,475 cells")
    add("--field", choices=("rf1", "rf2"), default="rf2", help="rough or smooth (default: rf2)")
    add("--observations", type=int, default=100, metavar="N", help="of ln T (default: 100)")
    add("--locations", type=int, default=0, metavar="K", help="their published set (default: 0)")
    add("--unknown-inflow", action="store_true", help="give a prior in place of the true inflows")


def _number_or_path(text: str) -> float | Path:
    try:
        return float(text)
    except ValueError:
        return Path(text)
