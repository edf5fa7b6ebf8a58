"""The flags of the tests on files. It imports little, so that --help answers at once."""

import argparse
import os
import re
from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn

from sdmc.choices import (
    AffiliationCritical,
    AffiliationMethod,
    AffiliationVariance,
    AuctionPair,
    ControlModel,
    DominanceMethod,
    FunctionFamily,
    IndependenceStatistic,
    LonelyCluster,
    MomentSelection,
    MonotonicityCritical,
    MonotonicityMethod,
    NondominanceCritical,
    SigmaEstimator,
    values_of,
)
from sdmc.core.errors import InputError

AddFlag = Callable[..., argparse.Action]

_COLUMNS: dict[str, Any] = {"nargs": "+", "metavar": "COL", "default": []}
_RANGE: dict[str, Any] = {"nargs": 2, "type": float, "metavar": ("LO", "HI")}


class _Store(argparse.Action):
    """Keep a flag's value. If the flag is repeated, join its lists, or refuse two single values."""

    def __call__(
        self, parser: Any, namespace: argparse.Namespace, value: Any, flag: str | None = None
    ) -> None:
        name = self.name_for(value)
        if name in parser.given and self.nargs == "+":
            value = [*parser.given[name], *value]
        elif parser.given.get(name, value) != value:
            parser.error(f"{flag} is given twice, with different values. Give it once")
        parser.given[name] = value
        setattr(namespace, name, value)

    def name_for(self, value: Any) -> str:
        return self.dest


class Parser(argparse.ArgumentParser):
    def __init__(self, command: str, description: str) -> None:
        super().__init__(f"sdmc {command}", description=description, allow_abbrev=False)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # argparse takes -1e3 for a flag
        self.given: dict[str, Any] = {}
        self.register("action", None, _Store)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def _number_or_date(text: str) -> float | str:
    return text if re.match(r"\d{4}-\d\d", text) else float(text)


def _number_or_auto(text: str) -> float | str:
    return text if text == "auto" else float(text)


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError("give a whole number of at least 1")
    return int(text)


def _number_or_column(text: str) -> float | str:
    return float(text) if re.fullmatch(r"\d*\.?\d+(e[-+]?\d+)?", text) else text


def _numbers(text: str) -> list[float]:
    return [float(part) for part in text.split(",")]


def _condition(text: str) -> tuple[str, str]:
    name, _, value = text.partition("=")
    if not name or not value or name[-1] in "<>!" or value[0] == "=":
        raise argparse.ArgumentTypeError("write a column, one = and a value, such as sex=female")
    return name, value


def _design(add: AddFlag, option: AddFlag) -> None:
    add("--weights", **_COLUMNS, help="sampling weights; two columns only with --independent")
    add(
        "--cluster",
        **_COLUMNS,
        help="groups of dependent rows, such as villages; several columns make one label",
    )
    add("--strata", **_COLUMNS, help="the survey's strata; several columns may make up a label")
    add(
        "--where",
        **_COLUMNS | {"type": _condition, "metavar": "COL=VALUE"},
        help="test only these rows, and keep the others in the design; one column may take several",
    )
    add(
        "--fpc",
        type=_number_or_column,
        metavar="COL|N",
        help="the sampled share, or population",
    )
    option(
        "--lonely",
        choices=values_of(LonelyCluster),
        help="for a stratum with one cluster (refuse)",
    )
    add("--replicate-weights", **_COLUMNS, help="their columns, or a pattern such as 'brr_*'")
    option(
        "--replicate-type",
        metavar="T",
        help="brr, fay, jackknife, jk2, jkn, successive-differences or bootstrap",
    )
    option("--replicate-factors", action="store_true", help="they are yet to multiply the weights")
    option("--fay-rho", type=float, metavar="RHO", help="Fay's coefficient (read from the weights)")
    option(
        "--replicate-scale",
        type=_numbers,
        metavar="C[,C...]",
        help="of the variance, or one for each replicate (that of the type)",
    )
    option("--block-length", type=_number_or_auto, metavar="N|auto", help="for rows in time order")
    option("--resampling", metavar="SCHEME", help="auto, bootstrap or signs (auto)")


def _two_samples(add: AddFlag, first: str) -> None:
    """``first`` completes "the column that" for x."""
    add("--x", **_COLUMNS, help=f"the column that {first}")
    add("--y", **_COLUMNS, help="the column that it is compared with")
    add("--paired", action="store_true", help="each row holds x and y of one unit")
    add("--independent", action="store_true", help="the two columns are separate samples")
    add("--value", **_COLUMNS, help="for long data: the column of values")
    add("--by", metavar="COL", help="for long data: the column of groups")
    add("--groups", nargs=2, metavar=("X", "Y"), help="the groups to take as x and as y")
    add("--id", metavar="COL", help="the column of units; it pairs the two groups' rows")
    add("--imputation", metavar="COL", help="with --id: it numbers stacked imputations")
    add("--imputed", action="store_true", help="--value, --x or --y names several imputations")
    add("--separate", action="store_true", help="the groups of --by are separate surveys")
    add("--controls", **_COLUMNS, help="reweight the samples to be alike in these covariates")
    add("--categorical", **_COLUMNS, help="covariates whose numbers are codes")


def _both(add: AddFlag) -> None:
    add("--columns", **_COLUMNS, help="with --paired: compare all pairs of these columns")
    add("--both", action="store_true", help="test both directions, and say what they show together")


def _lorenz(add: AddFlag, option: AddFlag) -> None:
    _two_samples(add, "is no more unequal under the null")
    _both(add)
    option("--interval", **_RANGE, help="the shares of the population to compare (0 1)")


def _quantiles(add: AddFlag, option: AddFlag) -> None:
    _two_samples(add, "comes first in each difference")
    option("--relative", action="store_true", help="divide each difference by y's quantile")
    option("--interval", **_RANGE, help="the ranks to compare (0.05 0.95)")


def _dominance(add: AddFlag, option: AddFlag) -> None:
    _two_samples(add, "dominates under the null")
    _both(add)
    option("--order", type=int, metavar="S", help="the order of dominance (1)")
    option("--interval", **_RANGE, help="where dominance is claimed (the pooled range)")
    option("--method", choices=values_of(DominanceMethod), help="the test (lsw)")
    option("--no-tilt", dest="tilt", action="store_false", help="skip the tilt")
    add("--establish", action="store_true", help="test the null that x does not dominate")
    option("--critical", choices=values_of(NondominanceCritical), help="with --establish (normal)")
    option(
        "--no-correction",
        dest="correction",
        action="store_false",
        help="with --establish: do not allow for few informative rows",
    )
    option(
        "--almost",
        dest="tolerance",
        type=float,
        metavar="TOLERANCE",
        help="establish that x dominates but for a violation ratio below this, such as 0.2",
    )


def _monotonicity(add: AddFlag, option: AddFlag) -> None:
    add("--x", metavar="COL", required=True, help="the regressor")
    add("--y", metavar="COL", required=True, help="the outcome")
    option("--decreasing", dest="increasing", action="store_false", help="test that y never rises")
    add("--controls", **_COLUMNS, help="covariates to hold fixed")
    option(
        "--model",
        choices=values_of(ControlModel),
        help="how they enter (partially-linear)",
    )
    add("--instruments", **_COLUMNS, help="for an endogenous x, or with --selected for selection")
    add("--selected", metavar="COL", help="1 where y is observed, else 0")
    add("--categorical", **_COLUMNS, help="covariates whose numbers are codes")
    option("--method", choices=values_of(MonotonicityMethod), help="the test (chetverikov)")
    option("--critical", choices=values_of(MonotonicityCritical), help="(step-down)")
    option("--sigma", choices=values_of(SigmaEstimator), help="(local-rice)")
    add("--sigma-column", metavar="COL", help="known standard deviations, in place of --sigma")
    option("--degree", type=int, help="of the polynomial behind --sigma")
    option("--k", type=float, help="the power of distance in the weights (0)")
    option("--kernel", help="(epanechnikov)")
    option("--bandwidths", nargs="+", type=float, metavar="H", help="in x's units (the basic set)")
    option(
        "--region",
        **_RANGE | {"type": _number_or_date},
        help="where to centre the windows (everywhere)",
    )
    option("--min-window-rows", type=int, metavar="N", help="0 as in the paper (40 if x is uneven)")
    option("--gamma", type=float, help="the error allowed to window selection (0.01)")


def _affiliation(add: AddFlag, option: AddFlag) -> None:
    add("--columns", **_COLUMNS, help="two or more columns")
    add("--negate", **_COLUMNS, help="reverse the sign of these")
    add("--bids", metavar="COL", help="for one row per bid: the bids")
    add("--auction", metavar="COL", help="for one row per bid: the auction")
    add(
        "--pair",
        choices=values_of(AuctionPair),
        help="what to compare in each auction",
    )
    add("--procurement", action="store_true", help="the lowest bid wins")
    add("--draws", type=_positive, metavar="N", help="combine so many random draws of bids (1)")
    add("--given", **_COLUMNS, help="test the residuals on these covariates")
    add("--categorical", **_COLUMNS, help="covariates whose numbers are codes")
    option("--method", choices=values_of(AffiliationMethod), help="the test (jpw)")
    option("--beta", type=float, help="jpw's truncation (0.02 / n^(1/3))")
    option("--nodes", type=int, help="how many nodes integrate jpw's weight")
    option("--largest-side", type=float, help="of the cubes in jpw's weight (1)")
    option("--variance", choices=values_of(AffiliationVariance), help="(projection)")
    option("--critical", choices=values_of(AffiliationCritical), help="jpw's null law (auto)")
    option("--no-ranks", dest="ranks", action="store_false", help="the data are in [0, 1] already")


_FAMILIES, _STATISTICS = values_of(FunctionFamily), values_of(IndependenceStatistic)


class _FamilyOrStatistic(_Store):
    def name_for(self, value: Any) -> str:
        return "family" if value in _FAMILIES else "statistic"


def _independence(add: AddFlag, option: AddFlag) -> None:
    add("--x", **_COLUMNS, required=True, help="one or more columns")
    add("--w", **_COLUMNS, required=True, help="one or more other columns")
    option("--family", choices=_FAMILIES, help="(cf)")
    option("--statistic", choices=_STATISTICS, help="(cvm)")
    option("--method", choices=_FAMILIES + _STATISTICS, action=_FamilyOrStatistic, help="either")
    option("--no-standardize", dest="standardize", action="store_false", help="keep the raw scale")
    option("--bound", type=float, help="of the index, for mgf and ks (2)")


def _describe(add: AddFlag, option: AddFlag) -> None:
    add("--value", dest="described", metavar="COL", required=True, help="incomes, or other amounts")
    add("--by", metavar="COL", help="the groups")
    option("--poverty-line", type=float, metavar="Z", help="the poor are those below it")
    option("--relative", action="store_true", help="the line is that share of the median")
    option("--aversion", type=float, help="Atkinson's aversion to inequality (1)")


def _moments(add: AddFlag, option: AddFlag) -> None:
    add("--columns", **_COLUMNS, required=True, help="the moments, whose means are at most 0")
    add("--negate", **_COLUMNS, help="those whose means are at least 0 instead")
    add("--equalities", **_COLUMNS, help="those whose means are exactly 0")
    option("--selection", choices=values_of(MomentSelection), help="(gms)")
    option("--no-tilt", dest="tilt", action="store_false", help="select by the plain t ratios")


TWO_SAMPLES = ("dominance", "lorenz", "quantiles")
TESTS = {
    "dominance": (
        "Does one distribution stochastically dominate another? Without --groups, --by compares "
        "all pairs of groups.",
        _dominance,
    ),
    "lorenz": ("Is one distribution no more unequal than another?", _lorenz),
    "quantiles": ("By how much do two distributions differ at each rank?", _quantiles),
    "monotonicity": ("Does the mean of y never fall as x rises?", _monotonicity),
    "affiliation": ("Are these columns nowhere negatively dependent?", _affiliation),
    "independence": ("Are two sets of columns independent?", _independence),
    "describe": ("Each group's mean, median, inequality and poverty, with errors.", _describe),
    "moments": ("Does no column have a positive mean?", _moments),
}


def _separator(text: str) -> str:
    separator = {"tab": "\t", "\\t": "\t", "space": " "}.get(text, text)
    if len(separator) != 1 or separator in '"\r\n':
        raise argparse.ArgumentTypeError("give one character, or the word tab")
    return separator


def _adders(group: Any) -> tuple[AddFlag, AddFlag]:
    """Return two ways to add a flag, ``add`` and ``option``.

    An ``option`` that is not given stays out of the parsed arguments, so the Python function's own
    default applies.
    """
    return group.add_argument, partial(group.add_argument, default=argparse.SUPPRESS)


def parse(test: str, arguments: list[str]) -> argparse.Namespace:
    description, add_flags = TESTS[test]
    parser = Parser(test, f"{description} Defaults are in parentheses.")
    parser.add_argument(
        "file",
        help="text, Excel, Stata, SPSS, SAS, R or Parquet, maybe zipped; - for standard input",
    ).required = False  # see `_file_after_a_list`
    add_flags(*_adders(parser))
    if test in TWO_SAMPLES:
        parser.set_defaults(columns=[])
    _design(*_adders(parser.add_argument_group("how the rows were sampled")))

    add, option = _adders(parser.add_argument_group("every test"))
    option("--resamples", dest="n_resamples", type=int, metavar="B", help="(999)")
    option("--alpha", type=float, metavar="A", help="the level (0.05)")
    option("--seed", type=int, metavar="S", help="(0)")
    add("--json", action="store_true", help="print one JSON object and nothing else")
    add("--table", choices=["markdown", "latex", "text"], help="print a table for a report instead")
    add("--csv", metavar="PATH", help="also save the numbers as CSV")
    add("--plot", metavar="PATH", help="save a figure as .png, .pdf or .svg")

    add = parser.add_argument_group("reading the file").add_argument
    add("--sheet", help="the worksheet's name, or its number from 1")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, . or , (detected)")
    add("--separator", type=_separator, help="between fields (detected)")
    add("--encoding", help="such as cp1250 (detected)")
    add(
        "--missing",
        nargs="+",
        default=[],
        metavar="WORD",
        help="more markers of a missing value: words, numbers or labels; COL=WORD for one column",
    )
    add(
        "--keep",
        nargs="+",
        default=[],
        metavar="WORD",
        help="values that are data, though they look missing or like a total",
    )

    options = parser.parse_args(arguments)
    options.file = options.file or _file_after_a_list(parser, options)
    if complaint := _LAYOUTS.get(test, lambda _: None)(options):
        parser.error(complaint)
    if options.json and options.table:
        parser.error("Give --json or --table, and not both")
    if len(options.weights) > (
        2 if test in TWO_SAMPLES and options.x and options.independent else 1
    ):
        parser.error("--weights takes one column, or two with --x, --y and --independent")
    return options


def _file_after_a_list(parser: Parser, o: argparse.Namespace) -> str:
    """In ``--cluster psu FILE``, argparse takes the file for a second column. Take it back."""
    lists = [getattr(o, name, []) for name in ("weights", "cluster", "strata", "x", "y", "value")]
    longer = [words for words in lists if isinstance(words, list) and len(words) > 1]
    files = [words for words in longer if words[-1] == "-" or os.path.exists(words[-1])]
    if len(files) != 1:
        parser.error("the following arguments are required: file")
    return str(files[0].pop())


def _two_sample_layout(o: argparse.Namespace, all_pairs: bool = False) -> str | None:
    wide, long = [o.x, o.y], [o.value, o.by]
    pairs_by_id, both = o.id and not o.imputation, getattr(o, "both", False)
    if o.columns:
        others = [*wide, *long, o.groups, o.id, o.imputed, o.separate, o.independent, o.controls]
        if not (all_pairs and o.paired) or any(others) or both:
            return "--columns needs --paired. It tests all pairs both ways, with no other layout"
        return None
    if o.value and not o.groups and both:
        return "--both needs --groups. Without it, all pairs are tested both ways"
    if o.controls and not (o.groups and not pairs_by_id):
        return "--controls goes with --value, --by and --groups, and without --id"
    if o.imputation:
        if not o.id or o.imputed or len(o.weights) > 1:
            return "--imputation needs --id, and takes no --imputed or second column of weights"
        # --id then names the units, and the file shows whether the groups share them.
        o = argparse.Namespace(**vars(o) | {"id": None, "paired": o.paired and all(wide)})
    if not ((all(wide) and not any([*long, o.groups, o.id])) or (all(long) and not any(wide))):
        return "Give either --x and --y, or --value and --by, and perhaps --groups"
    if all(wide) and o.paired == o.independent:
        return "Give one of --paired (each row is one unit) and --independent"
    if all(long) and (o.independent if o.id else o.paired):
        return "In long data, the samples are paired if and only if --id is given"
    if not o.imputed and any(len(set(names)) > 1 for names in (o.x, o.y, o.value)):
        return (
            "--x, --y or --value is given twice. Each takes one column, unless --imputed is given"
        )
    if o.separate and (all(wide) or o.id):
        return "--separate goes with --value and --by, and without --id"
    if all(long) and not (o.groups or all_pairs):
        return "This compares two groups. Name them with --groups"
    return None


def _dominance_layout(o: argparse.Namespace) -> str | None:
    if complaint := _two_sample_layout(o, all_pairs="tolerance" not in o):
        return complaint
    others = vars(o).keys() & {"order", "interval", "method", "tilt"}
    if "tolerance" in o and (others or o.establish or o.controls):
        return (
            "--almost takes no --order, --interval, --method, --no-tilt, --establish or --controls"
        )
    if o.establish and vars(o).keys() & {"method", "tilt"}:
        return "--establish has its own test, and takes no --method or --no-tilt"
    if vars(o).keys() & {"critical", "correction"} and not o.establish:
        return "--critical goes with --establish, and so does --no-correction"
    return None


def _affiliation_layout(o: argparse.Namespace) -> str | None:
    by_bid = [o.bids, o.auction, o.pair]
    design = o.weights, o.cluster, o.strata, o.fpc, o.where, o.replicate_weights
    if all(by_bid) and (any(design) or "block_length" in o):
        return "--weights, --cluster, --where and the like go with --columns, and not with --bids"
    if all(by_bid) and not o.columns:
        return "With --bids, use --procurement in place of --negate" if o.negate else None
    if len(o.columns) < 2 or any([*by_bid, o.procurement, o.draws]):
        return "Give either --columns with at least two columns, or --bids, --auction and --pair"
    return None


_LAYOUTS: dict[str, Callable[[argparse.Namespace], str | None]] = {
    "lorenz": partial(_two_sample_layout, all_pairs=True),
    "quantiles": _two_sample_layout,
    "dominance": _dominance_layout,
    "affiliation": _affiliation_layout,
}
