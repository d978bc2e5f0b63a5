"""One fit and the whole model table, in process, beside the peers; and how time grows with the rows."""

from functools import partial

from apc_engine import fit
from benchmarks import peers, workloads
from benchmarks.measure import agree, alternately, duration, faster, report, timed


def run() -> None:
    for make, repeats in ((workloads.survey, 9), (workloads.census, 3)):
        frame = make()
        design = peers.factors(frame)
        for family, table_goal in (("gaussian", 1), ("binomial", 0.5)):
            name, spec = f"`{make.__name__}`, {family}", workloads.spec_for(frame, family)
            one_fit, by_glum = partial(fit, frame, spec | workloads.ONE_FIT), partial(peers.glum, frame, design, family)
            answer = peers.ours(one_fit())
            agree(answer, by_glum(), "glum")
            one, table, glum = alternately(repeats, one_fit, partial(fit, frame, spec), by_glum)
            faster(f"{name}: one fit", one, "glum", glum, 3)
            faster(f"{name}: 16 models and diagnostics", table, "one glum fit", glum, table_goal)
            # These run on the survey only: a dense census design is 11 GB, and glum is the fastest peer.
            for peer in (peers.pyfixest, peers.statsmodels) if make is workloads.survey else ():
                seconds, theirs = timed(partial(peer, frame, design, family), 1)
                agree(answer, theirs, peer.__name__, rtol=1e-4)
                faster(f"{name}: one fit", one, peer.__name__, seconds)
    tenth = frame.iloc[: len(frame) // 10]
    for family in workloads.OUTCOMES:
        spec = workloads.spec_for(frame, family)
        large, small = alternately(3, partial(fit, frame, spec), partial(fit, tenth, spec))
        name, ratio = f"`census`, {family}: ten times the rows", large / small
        report(name, duration(large), f"a tenth {duration(small)}", ratio, "≤ 12", ratio <= 12)
