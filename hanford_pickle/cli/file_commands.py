"""The commands that only read and write files."""

from argparse import Namespace

from hanford_pickle.cli.closing import tell_of_case, tell_of_files
from hanford_pickle.cli.display import say
from hanford_pickle.cli.ending import DONE
from hanford_pickle.progress import Progress


def report(arguments: Namespace, progress: Progress) -> int:
    from hanford_pickle.workflow.result import write_report

    with progress.stage("report"):
        page = write_report(arguments.results)
    say(f"Report: {page}")
    return DONE


def import_model(arguments: Namespace, progress: Progress) -> int:
    from hanford_pickle.cases.writing import CASE_FILE
    from hanford_pickle.modflow import import_modflow
    from hanford_pickle.modflow.solving import TIME_LIMIT

    with progress.stage("import"):
        notes = import_modflow(
            arguments.simulation,
            arguments.output,
            overwrite=arguments.overwrite,
            period=arguments.period,
            simplify=arguments.simplify,
            model=arguments.model,
            time_limit=TIME_LIMIT if arguments.time_limit is None else arguments.time_limit,
        )
    tell_of_case(arguments.output / CASE_FILE, notes, "check", arguments.quiet)
    return DONE


def export_model(arguments: Namespace, progress: Progress) -> int:
    from hanford_pickle.modflow import export_modflow
    from hanford_pickle.modflow.solving import TIME_LIMIT

    with progress.stage("export"):
        notes = export_modflow(
            arguments.results,
            arguments.case,
            arguments.output,
            model=arguments.model,
            realisations=arguments.realisations,
            time_limit=TIME_LIMIT if arguments.time_limit is None else arguments.time_limit,
            overwrite=arguments.overwrite,
            force=arguments.force,
        )
    written = "Calibrated model" if arguments.model else "Conductivity array"
    tell_of_files([f"{written}: {arguments.output}"], notes, arguments.quiet)
    return DONE


def export_layers(arguments: Namespace, progress: Progress) -> int:
    from hanford_pickle.results.gis import export_gis

    with progress.stage("export"):
        notes = export_gis(
            arguments.results,
            arguments.output,
            overwrite=arguments.overwrite,
            crs=arguments.crs,
            force=arguments.force,
        )
    tell_of_files([f"GIS layers: {arguments.output}"], notes, arguments.quiet)
    return DONE


COMMANDS = {
    "report": report,
    "import-modflow": import_model,
    "export-modflow": export_model,
    "export-gis": export_layers,
}
