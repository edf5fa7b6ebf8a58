from . import kernels as kernels
from .affiliation.api import affiliation_test as affiliation_test
from .affiliation.auction_api import auction_test as auction_test
from .affiliation.auctions import auction_rows as auction_rows
from .affiliation.result import AffiliationResult as AffiliationResult
from .core.errors import InputError as InputError
from .core.errors import SdmcWarning as SdmcWarning
from .data.examples import example_data as example_data
from .dominance.api import dominance_test as dominance_test
from .dominance.api import nondominance_test as nondominance_test
from .dominance.group_result import GroupComparison as GroupComparison
from .dominance.groups import compare_groups as compare_groups
from .dominance.result import DominanceResult as DominanceResult
from .independence.api import independence_test as independence_test
from .independence.demand import quasilinear_demand as quasilinear_demand
from .independence.result import IndependenceResult as IndependenceResult
from .independence.result import SeparableFit as SeparableFit
from .independence.result import SpecificationResult as SpecificationResult
from .independence.separable_api import fit_separable as fit_separable
from .independence.separable_api import specification_test as specification_test
from .monotonicity.api import monotonicity_test as monotonicity_test
from .monotonicity.result import MonotonicityResult as MonotonicityResult
from .simulation.api import SimulationResult as SimulationResult
from .simulation.api import replay as replay
from .simulation.api import simulate as simulate

__version__: str
