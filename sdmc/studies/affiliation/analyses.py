"""What an affiliation study records of one sample."""

from collections.abc import Sequence

from jax import Array

from sdmc.affiliation.inputs import AffiliationOptions
from sdmc.affiliation.kernel import jpw
from sdmc.affiliation.kernel.nodes import read_nodes
from sdmc.affiliation.traced import run_test
from sdmc.choices import AffiliationMethod, values_of
from sdmc.core import validation
from sdmc.core.outcome import Outcome, rejection
from sdmc.core.ranks import mid_ranks
from sdmc.inference.runner import in_trace


def rejections(
    key: Array,
    sample: Array,
    *,
    tests: Sequence[str],
    beta: float | None,
    ranks: bool,
    nodes: int | None,
    variance: str,
    continuous: bool,
    n_resamples: int,
    alpha: float,
    critical: str = "normal",
    pvalues: bool = False,
    largest_side: float = 1.0,
    other_sides: Sequence[float] = (),
) -> dict[str, Outcome]:
    """Each of ``other_sides`` adds jpw with that largest side, as a method such as "jpw_0.2"."""
    outcomes, methods = {}, {}
    for test in validation.check_choices("tests", tests, values_of(AffiliationMethod)):
        methods[test] = AffiliationOptions(
            test, beta, bool(ranks), nodes, variance, critical, largest_side
        )
        for side in other_sides if test == "jpw" else ():
            methods[f"jpw_{side:g}"] = methods[test]._replace(largest_side=side)
    for test, options in methods.items():
        found = run_test(in_trace(key, n_resamples, alpha), sample, options, continuous)
        summarised = {name: found[name] for name in ("reject", "pvalue", "failed")}
        outcomes[test] = summarised if pvalues else rejection(found)
    return outcomes


def exceedances(key: Array, sample: Array, *, threshold: float) -> dict[str, Outcome]:
    """Record whether tau, with the public test's default options, reaches ``threshold``."""
    cubes = jpw.count_cubes(mid_ranks(sample), read_nodes(None, 2, seed=0))
    tau = jpw.tau(cubes, jpw.default_beta(len(sample)), "projection")
    return {"jpw": {"reaches": tau.ordered >= threshold}}
