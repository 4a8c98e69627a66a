# Generated from nbs/internals/solver/thresholds.ipynb. Edit the notebook.
"""Every tolerance and budget of the search, with its reason."""

__all__ = [
    "TINY",
    "RIDGE",
    "LEAST_CURVATURE",
    "CONVEX",
    "CONCAVE",
    "SADDLE_STEP",
    "MAX_LOG_STEP",
    "FIRST_RADIUS",
    "GROWTH",
    "SHRINKAGE",
    "VALUE_ROUNDING",
    "PROJECTION_STEPS",
    "PROJECTED",
    "ON_SURFACE",
    "DIFFERENCE_STEP",
    "DECREMENT",
    "SQUARED_ERRORS",
    "QUADRATIC",
    "NEXT_DECREMENT",
    "NEXT_PER_ROW",
    "NEAR",
    "VALLEY",
    "LEAST_RADIUS",
    "DRIFT_LENGTH",
    "DRIFT_COSINE",
    "DRIFT_STEPS",
    "DRIFT_DECREMENT",
    "DRIFT_SQUARED_ERRORS",
    "SPIKE_VALUE",
    "FEW_ROWS",
    "RISE_WITH_FEW",
    "MINORITY",
    "RISE_WITH_MINORITY",
    "RISE_WITH_MAJORITY",
    "UNSTEADY",
    "SOFT",
    "FLATTER",
    "WEAK_AXIS",
    "RUNGS",
    "MAX_RISE",
    "MAX_FALL",
    "VANISHED",
    "INVOLVED",
    "SURVIVORS",
    "NEIGHBOUR_SURVIVORS",
    "ENTRANTS",
    "TRIAL_STEPS",
    "SETTLED",
    "SAME_TARGET",
    "FAR_BEHIND",
    "ROUNDS_PER_PARAMETER",
    "TAIL",
    "WORTH_SIFTING",
    "SAME_VALUE",
    "CLEARLY_LOWER",
    "SAME_POINT",
    "SAME_ZERO",
    "NEGLIGIBLE_ROWS",
    "DRIFT_VARIANCE",
    "SAMPLE_ROWS",
    "ROWS_PER_PARAMETER",
    "WORTH_SAMPLING",
    "CONTENDERS",
    "CONTENDER_ERRORS",
    "PLAUSIBLE_SHARE",
    "STAGE_DIVISOR",
    "STAGE_ROWS",
    "WORTH_STAGING",
    "SAFE_SHARE",
    "SAFE_CHANGE",
    "BATCH_CELLS",
    "THREADED_PARAMETERS",
]

# The step and its trust region.
TINY = 1e-300  # keeps a divisor from being 0
RIDGE = 1e-14  # rounding error in a matrix with unit diagonal
LEAST_CURVATURE = 1e-13  # an eigenvalue below this is rounding error
CONVEX = 1e-11  # an eigenvalue above this is surely positive
CONCAVE = -1e-6  # one below this marks a saddle, not just flat ground
SADDLE_STEP = 0.3  # long enough to fall off a saddle where the gradient is 0
MAX_LOG_STEP = 3  # Psi is a poor guide beyond a twentyfold change of a positive parameter
FIRST_RADIUS = 1.0  # rows keep most of their weight over one standard deviation
GROWTH, SHRINKAGE = 2.5, 0.25  # the next radius, in lengths of a good or a failed step
VALUE_ROUNDING = 1e-14  # a rise of H this small is no rise

# Restrictions.
PROJECTION_STEPS = 50  # room for a start far from the surface, at MAX_LOG_STEP a time
PROJECTED = 1e-9  # a move this short cannot show in an estimate
ON_SURFACE = 1e-3  # a projection that ends further off has failed, not met rounding error
DIFFERENCE_STEP = 1e-4  # for the surface's curvature, which needs only a few digits

# The stopping rule.
DECREMENT, SQUARED_ERRORS = 1e-11, 1e-7  # the last step squares these, to full precision
QUADRATIC = 1e-7  # below this decrement, the next can be extrapolated
NEXT_DECREMENT, NEXT_PER_ROW = 1e-16, 1e-20  # negligible: rounding error, less at small n
NEAR = 1e-3  # squared standard errors within which rounding can hide a fall of H
VALLEY = 1e-3  # a step's squared coordinates, added; rounding error is far below this
LEAST_RADIUS = 1e-9  # some fifteen failed steps in a row
DRIFT_LENGTH = 0.1  # a converging step's square shrinks far more than tenfold
DRIFT_COSINE = 0.8  # a drift keeps its direction
DRIFT_STEPS = 5  # an approach to a minimum seldom repeats a step so often
DRIFT_DECREMENT, DRIFT_SQUARED_ERRORS = 1e-13, 1e-9  # a hundredth of those for a minimum
SPIKE_VALUE = -200  # at tau = 0, a mean log-density of 200 is taken for a spike
# A collapse is a rise of the log of the density's height. The fewer typical rows are
# left, as a share of a majority, the less of a rise is needed to be sure.
FEW_ROWS, RISE_WITH_FEW = 0.75, 0.7  # a doubling
MINORITY, RISE_WITH_MINORITY = 0.999, 7  # a thousandfold
RISE_WITH_MAJORITY = 45  # beyond the 16 digits of a response, so an exact fit

# Plateaus.
UNSTEADY = 0.3  # a step along a plateau changes the curvature by a factor of about e
SOFT = 1e-6  # a scaled eigenvalue; a descent stops on a plateau at about DECREMENT
FLATTER = 1e-3  # curvature, as a share of what Psi expects, that few sound fits fall below
WEAK_AXIS = 0.1  # standard deviations; a plateau's parameter is within 0.01 of them of 0
RUNGS = 9  # tenfold apart; on the last a quadratic rises by rounding error
MAX_RISE = 1e-12  # a rise of H below this may be the error of its sums or integrals
MAX_FALL = 1e-5  # a larger fall is a slope that the descent failed on, not a plateau
VANISHED = 0.01  # the share of its curvature left to a direction that H has let go of
INVOLVED = 1e-3  # of a direction's length; its error is about SOFT

# Multistart and pruning.
SURVIVORS, NEIGHBOUR_SURVIVORS = 4, 3  # descents finished; data seldom have more minima
ENTRANTS = 3  # starts tried for each survivor, since H at a start is a rough guide
TRIAL_STEPS = 3  # enough for H to show which basin a descent is in
SETTLED = 0.02  # a decrement at which the Newton step points at the minimum
SAME_TARGET = 0.2  # squared distance between targets, as a share of the squared step
FAR_BEHIND = 0.3  # a gap in H that a descent on non-convex ground seldom closes
ROUNDS_PER_PARAMETER = 2  # a round of neighbours mends about one coefficient

# The choice among minima.
TAIL = 0.0005  # each tail outside the central 99.9%, which defines admissibility
WORTH_SIFTING = 1000  # rows; the tails of fewer cost less than picking some out
SAME_VALUE = 1e-9  # relative; well above the error of a converged H
CLEARLY_LOWER = 1e-6  # relative; more than an unfinished copy of a minimum differs by
SAME_POINT, SAME_ZERO = 1e-3, 1e-9  # relative, absolute; loose, as H must agree too
NEGLIGIBLE_ROWS = 0.01  # all the rows so certain expect this many contrary responses
DRIFT_VARIANCE = 1e-10  # variance^(1 + tau) of the decided rows when a drift is stopped

# The search on a sample.
SAMPLE_ROWS, ROWS_PER_PARAMETER = 1500, 25  # enough to show each basin of H
WORTH_SAMPLING = 2  # a sample must halve the rows to pay for the polish
CONTENDERS, CONTENDER_ERRORS = 4, 4  # how many minima are polished, and how far behind
PLAUSIBLE_SHARE = 0.45  # a smaller share of a sample is no majority of the whole
STAGE_DIVISOR, STAGE_ROWS = 8, 250_000  # the middle stage costs less than one full pass
WORTH_STAGING = 3  # in samples; a smaller stage is hardly closer to the answer
SAFE_SHARE, SAFE_CHANGE = 0.65, 0.05  # still a majority, whatever the sampling error
BATCH_CELLS = 2**14  # rows times response vectors that stay in the cache together
THREADED_PARAMETERS = 50  # threads only slow down narrower products
