"""How much memory a run needs, worked out before it starts."""

from hanford_pickle.errors import InputError
from hanford_pickle.inputs.case import Case
from hanford_pickle.methods.pickle.training import USUAL_TERMS, field_truncation, head_truncation
from hanford_pickle.run import machine
from hanford_pickle.site.settings import Settings
from hanford_pickle.stack import MPI

GIB = 2**30
LIBRARIES = 0.25 * GIB
BYTES_PER_CELL = 2500  # The mesh, the network, a sparse factor and work arrays, on every rank.
BANDS, FINISH_BANDS = 20, 14


def needs(case: Case, settings: Settings | None, ranks: int) -> dict[str, float]:
    """Bytes on one rank, by the remedy that would lower them. No settings means `solve`."""
    site = case.site
    cells, rows = len(site.mesh), len(site.mesh) / ranks
    coarser = "Lower refine" if case.refine else "Use a coarser mesh"
    parts = {coarser: LIBRARIES + BYTES_PER_CELL * cells}
    if settings is None:
        return parts
    parts["Lower realisations"] = 16 * settings.realisations * cells
    heads, tests = len(site.heads) + len(site.flows), len(site.tests)
    fewer_wells = f"{coarser}, or use fewer observations"
    if settings.method in ("map", "bayes"):
        matrices, copies = (BANDS + 6, 1) if settings.method == "bayes" else (6, 2)
        modes = 50_000 / ranks if settings.method == "bayes" else 0
        count = heads + tests
        parts[fewer_wells] = 8 * count * (matrices * count + copies * rows + modes) + 1024 * rows
        return parts

    parts[fewer_wells] = 8 * (2 * rows * tests + 4 * tests**2 + 5 * heads**2)
    if settings.method == "pickle":
        if settings.pickle.finishes:
            parts[fewer_wells] += 8 * (heads + tests) * (FINISH_BANDS * (heads + tests) + rows)
        # Where rtol decides, the number of terms is not known yet.
        prior, pickle = settings.prior, settings.pickle
        terms = min(USUAL_TERMS if prior.rtol else field_truncation(settings).terms, cells)
        head_terms = head_truncation(settings, len(site.boundary.unknown_sd)).terms
        head_terms = min(terms if pickle.head_rtol else head_terms, cells)
        factoring, solving = (8 * 1.2 + 4) * terms * rows, 4 * (terms + head_terms) * rows
        sampling = 0.0
        if pickle.head_model == "ensemble":
            sampling = solving + 4 * (pickle.samples + 1.4 * head_terms) * rows
        parts["Lower prior.terms and pickle.head_terms"] = 32 * (terms + head_terms) ** 2 + max(
            factoring, solving
        )
        remedy = "Lower pickle.samples, or set pickle.head_model to linear"
        parts[remedy] = max(sampling - max(factoring, solving), 0.0)
    return parts


def refuse_if_too_large(comm: MPI.Intracomm, case: Case, settings: Settings | None) -> None:
    """Collective."""
    parts = needs(case, settings, comm.size)
    needed = sum(parts.values()) * machine.ranks_here(comm)
    needed, free = max(
        comm.allgather((needed, machine.available_memory())), key=lambda pair: pair[0] / pair[1]
    )
    if needed > free:
        raise InputError(
            case.source,
            f"the run needs about {needed / GIB:.1f} GiB of memory; {free / GIB:.1f} GiB is free",
            max(parts, key=lambda remedy: parts[remedy]),
        )


def describe(case: Case) -> str:
    needed = sum(needs(case, case.settings, ranks=1).values())
    return f"memory: about {needed / GIB:.1f} GiB for {case.settings.method} on one rank"
