"""The commands that only read and write files."""

from argparse import Namespace

from hanford_pickle.cli.closing import tell_of_case
from hanford_pickle.cli.display import say
from hanford_pickle.cli.ending import DONE


def report(arguments: Namespace) -> int:
    from hanford_pickle.run.result import write_report

    say(f"Report: {write_report(arguments.results)}")
    return DONE


def import_model(arguments: Namespace) -> int:
    from hanford_pickle.cases.modflow import import_modflow
    from hanford_pickle.cases.writing import CASE_FILE

    notes = import_modflow(arguments.simulation, arguments.output, overwrite=arguments.overwrite)
    tell_of_case(arguments.output / CASE_FILE, notes, "check", arguments.quiet)
    return DONE


def export_model(arguments: Namespace) -> int:
    from hanford_pickle.cases.modflow import export_modflow

    export_modflow(
        arguments.results, arguments.case, arguments.output, overwrite=arguments.overwrite
    )
    if not arguments.quiet:
        say(f"Conductivity array: {arguments.output}")
    return DONE


COMMANDS = {"report": report, "import-modflow": import_model, "export-modflow": export_model}
