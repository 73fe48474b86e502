"""Every tolerance, once, with its reason. All are relative unless they say otherwise."""

from __future__ import annotations

# What users ask for, and what they are promised.

DEFAULT_GAP = 1e-6  # between the proved bounds; finer than any estimate, and well above rounding
FEASIBLE = 1e-9  # a hard limit, bound or rule may be exceeded by this much; no equality could hold otherwise
BINDING = 1e-4  # sales this near a limit are reported as binding

# Floating point.

UNDERFLOW = 1e-300  # absolute: below this a float has lost digits, so a profit counts as 0
CROSSING = 1e-8  # bounds may cross by this much through rounding and FEASIBLE; more means a broken proof
SAME_MARKUP = 1e-15  # price - cost differs by this much between products that were given one markup

# Linear programs, whose data are scaled to order 1. These are the finest tolerances that HiGHS accepts.

LP_OPTIONS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10, "presolve": False}

# Uncertainty sets, in their own coordinates u.

INCONSISTENT_SET = 1e-6  # a point that beats minimize_linear by more than this is not rounding
OUTLINE_SLACK = 1e-12  # a cell counts as outside its set only if it misses by more than rounding could

# The proofs.

CANCELLATION = 1e-13  # of the size of its terms: no sum is known more closely, so no narrower gap is tried
FIRST_TRY = 1e-2  # a proof first tries this fraction of the gap without branching, then the gap on this much budget

# The local search that anchors them.

ROUNDING = 1e-14  # a step may rise by this much, as near a minimum only the gradient still has digits
DIFFERENCE_STEP = 1e-6  # for curvature by finite differences of the gradient; about the root of its rounding
RIDGE = 1e-11  # the least curvature assumed, so that a Newton step exists where a function is flat or concave

PEAK_ACCURACY = 2e-3  # of the gap: how closely peak sales are proved, since profit can be many times as sensitive
TIED_DEMAND = 1e-6  # in log G: scenarios this close to the lowest are compared by what they prove
FINEST_INTERVAL = 1e-5  # of a nest's θ, in units of 1/(μ b); the bound on an interval is off by its square

# The methods.

LOOSEST_ADVERSARY = 1e-5  # adversaries are solved as for this gap even when tol is wider, so that prices stay accurate
FIRST_GAP = 1e-2  # of the first global search, whose scenarios are still rough
POLISH = 1e-9  # of the search that sharpens the best markups; their error is about its root
FIRM = 1e-2  # a piece whose credit exceeds the profit by the inverse of this is kept like a hard limit
SMALL_TERM = 1e-3  # of a requirement: a smaller term is beyond what a linear program resolves to POLISH
NEGLIGIBLE_TERM = 1e-13  # a partition that is priced out gets the markup at which its terms fall to this
LEAST_LOSS = 1e-11  # a mix that loses less by becoming one markup is not branched on
LP_RANGE = 1e4  # the largest entry, and the price of a violated row, in a linear program whose rows are of order 1
LOCAL_WINDOW = 1e-4  # in units of 1/b: the moves over which shadow prices are taken
ADVERSARY_ACCURACY = 1e-3  # of the gap: the Frank-Wolfe gap of an answer that becomes a cut
SOLVED_ADVERSARY = 1e-7  # a Frank-Wolfe gap that is as good as an NLP solver gets, so not worth another attempt
USELESS_ADVERSARY = 1e-3  # an answer that may be further than this from the minimum is a failure
SAME_CUT = 1e-7  # in utility: a cut this near a new one is replaced, as near-duplicates slow an NLP solver
AT_BOUND = 1e-8  # in units of 1/b: an interior-point solver stops this far from a bound that binds
SMALLEST_SHARE_UNIT = 1e-4  # of the largest share; a smaller unit would hide a partition from the solver
NEWTON_SLACK = 1e-4  # how exactly a Newton step is solved, and the least part of its promise that it must keep
FLATTERY = 1e-6  # added to a column that had to be shrunk, as the solver's tolerance on it is magnified

# Users' models.

SOLVER_FEASIBLE = 1e-4  # Ipopt's own default for constraints; a master's answer that is further out is refused
SOLVER_OPTIMAL = 1e-3  # of the objective: beyond any solver's default gap, so an answer this far short is refused
LEAST_ROW_SCALE = 1e-6  # of its size at the start, for a row that has the user's unscaled variables too
NUDGE = 1e-3  # of a block's scaled variables, to see how much a row moves with them
HEADROOM = 1e-9  # a row whose slope changes by less is linear in a variable
MARKET_GAP = 1e-4  # to which each of many markets is bounded; the work grows with the inverse of its root
MIP_GAP = 1e-6  # of the integer programs over columns and over cuts
MIXED = 1e-9  # a column with less weight is not in use
