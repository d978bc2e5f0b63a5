"""One fit and the whole model table, in process, beside the peers."""

from functools import partial

from apc_engine import fit
from benchmarks import peers, workloads
from benchmarks.measure import agree, faster, timed


def run() -> None:
    for make, repeats in ((workloads.survey, 7), (workloads.census, 3)):
        frame = make()
        design = peers.factors(frame)
        for family, table_goal in (("gaussian", 1), ("binomial", 0.5)):
            name, spec = f"`{make.__name__}`, {family}", workloads.spec_for(frame, family)
            glum, theirs = timed(partial(peers.glum, frame, design, family), repeats)
            one, ours = timed(partial(fit, frame, {**spec, "compare": False}), repeats)
            agree(peers.ours(ours), theirs, "glum")
            faster(f"{name}: one fit", one, "glum", glum, 3)
            faster(f"{name}: 16 models", timed(partial(fit, frame, spec), repeats)[0], "one glum fit", glum, table_goal)
