"""The commands that need the solver stack. Every rank runs them, and rank 0 reads and prints."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path

from mpi4py.MPI import Intracomm

from hanford_pickle.cli.closing import tell_of_case, tell_of_files, tell_of_result
from hanford_pickle.cli.display import say
from hanford_pickle.cli.ending import DONE, status_of
from hanford_pickle.inputs.case import Case, load_case, load_unrefined, parse_override
from hanford_pickle.progress import Progress
from hanford_pickle.results.folder import check_destination
from hanford_pickle.runtime.parallel import on_root
from hanford_pickle.workflow import api
from hanford_pickle.workflow.resources.collective import collective_call
from hanford_pickle.workflow.result import Result
from hanford_pickle.workflow.sharing import share_case


def demo(arguments: Namespace, comm: Intracomm, progress: Progress) -> int:
    from hanford_pickle.cases.demo import SITE, write_demo_case

    def write() -> None:
        check_destination(arguments.output, arguments.overwrite, arguments.report)
        load_case(SITE / "case.toml", _overrides(arguments))  # A bad --set leaves nothing behind.
        arguments.case = write_demo_case(arguments.output, overwrite=arguments.overwrite)

    on_root(comm, write)
    arguments.reuse = None
    return estimate(arguments, comm, progress)


def estimate(arguments: Namespace, comm: Intracomm, progress: Progress) -> int:
    case = _read(arguments, comm, progress)
    with collective_call(comm):
        result = api.estimate_shared(case, None, comm, arguments.reuse, progress)
    return _save(result, arguments, comm, progress)


def solve(arguments: Namespace, comm: Intracomm, progress: Progress) -> int:
    case = _read(arguments, comm, progress)
    given = arguments.transmissivity, arguments.conductivity, arguments.estimate
    with collective_call(comm):
        result = api.solve_shared(case, *given, comm, progress, arguments.force)
    return _save(result, arguments, comm, progress)


def validate(arguments: Namespace, comm: Intracomm, progress: Progress) -> int:
    from hanford_pickle.results import validation as files
    from hanford_pickle.workflow.validate import validation

    case = _read(arguments, comm, progress, files.check_destination)
    found = validation.validate(case, arguments.folds, comm, progress, after=arguments.after)
    with progress.stage("report"):
        found.save(arguments.output, overwrite=arguments.overwrite)
    if comm.rank == 0:
        lines = [found.answer, f"Page: {arguments.output / files.PAGE}"]
        warnings = [*found.warnings, *[found.answer] * (arguments.quiet and not found.trusted)]
        tell_of_files(lines, [f"Warning: {text}" for text in warnings], arguments.quiet)
    return status_of(found.trusted, found.converged)


def check(arguments: Namespace, comm: Intracomm, progress: Progress) -> int:
    from hanford_pickle.inputs.describe import describe

    def look() -> None:
        if arguments.map:
            from hanford_pickle.report import site_map

            site_map.check_map_file(arguments.map, arguments.overwrite)
        with progress.stage("read"):
            case = load_case(arguments.case, _overrides(arguments))
        with progress.stage("check"):
            lines = [*describe(case), *api.check(case)]
        say("\n".join(lines))
        if arguments.map:
            with progress.stage("map"):
                site_map.write_site_map(case.site, arguments.map)
            say(f"Map: {arguments.map}")

    on_root(comm, look)
    return DONE


def hanford(arguments: Namespace, comm: Intracomm, progress: Progress) -> int:
    from hanford_pickle.cases.hanford import notes_on, write_hanford_case

    def write() -> None:
        with progress.stage("convert" if arguments.data else "fetch and convert"):
            path = write_hanford_case(
                arguments.output,
                data=arguments.data,
                mesh=arguments.mesh,
                field=arguments.field,
                observations=arguments.observations,
                locations=arguments.locations,
                unknown_inflow=arguments.unknown_inflow,
                overwrite=arguments.overwrite,
            )
        notes = notes_on(arguments.mesh, arguments.observations)
        tell_of_case(path, notes, "estimate", arguments.quiet)

    on_root(comm, write)
    return DONE


def _overrides(arguments: Namespace) -> dict[str, object]:
    options = {key: getattr(arguments, key, None) for key in ("method", "realisations")}
    given = {key: value for key, value in options.items() if value is not None}
    return dict(map(parse_override, arguments.overrides)) | given


def _read(
    arguments: Namespace,
    comm: Intracomm,
    progress: Progress,
    check_output: Callable[[Path, bool], None] | None = None,
) -> Case:
    def read() -> Case:
        check = check_output or partial(check_destination, report=arguments.report)
        check(arguments.output, arguments.overwrite)
        return load_unrefined(arguments.case, _overrides(arguments))

    with progress.stage("read"):
        return share_case(comm, read)


def _save(result: Result, arguments: Namespace, comm: Intracomm, progress: Progress) -> int:
    result.save(
        arguments.output, overwrite=arguments.overwrite, report=arguments.report, progress=progress
    )
    if comm.rank == 0:
        tell_of_result(result.summary, arguments.output, arguments.report, arguments.quiet)
    return status_of(result.summary["trusted"], result.summary["converged"])


COMMANDS = {
    command.__name__: command for command in (demo, estimate, validate, solve, check, hanford)
}
