"""Every tolerance of the search and the bound. The checker has its own copy of the model's.

The capacity tolerances are nested, so that what one stage accepts also passes the next.
"""

# Relative on capacities; absolute on the fractions of a request.
RULE_TOLERANCE = 1e-6  # what the model's rules allow
MERGE_TOLERANCE = 1e-7  # what a merge accepts, and what is taken from a MIP solver
PLACEMENT_TOLERANCE = 1e-8  # what a finished placement is held to before it is routed
SEARCH_TOLERANCE = 1e-9  # what the search plans with: sizes that sum to a disk must fit in any order

LATE_MS = 1e-9  # by the model's definition, a request so much over its limit is late, or out of reach

# Fractions of a request.
NOTICEABLE_BACKLOG = 1e-8  # more than this makes a request count as behind
NEGLIGIBLE_FRACTION = 1e-12  # backlog, or a change in a share, below this is rounding
UNSENT_FRACTION = 1e-13  # a request with less than this left is complete

# Costs.
COST_ROUNDING = 1e-9  # relative; a smaller gain is rounding
BOUND_ROUNDING = 1e-8  # relative; far more than sums of ten million doubles can be off by
SAVED_SUM_TOLERANCE = 1e-6  # relative; between a sum in a checkpoint and the same sum computed afresh
TIE_BREAK = 1e-7  # relative; the bonus that makes the search keep a replica when all else is equal
# These two are absolute, and keep scales above zero when prices are zero. They are far below any price in
# money: storing a MB for a second costs some 1e-11 dollars.
NEGLIGIBLE_COST = 1e-15
NEGLIGIBLE_PRICE = 1e-18  # per MB or per period

# The flow. All are relative.
PORT_FULL = 1e-11  # a port is full within this of its capacity
FLOW_ROUNDING = 1e-14  # less than this of an amount of flow is none
PATH_ROUNDING = 1e-13  # a reduced cost below this of a price is zero
PRICE_TIE = 1e-12  # two prices within this are equal
PRICE_IMPROVEMENT = 1e-10  # an arc that was left out is added if it is cheaper by this
PRICE_DRIFT = 1e-6  # how far rounding may have moved a price over many updates

TINY = 1e-300  # guards a division by zero
