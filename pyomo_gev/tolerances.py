"""Every tolerance, once, with its reason. All are relative unless they say otherwise."""

from __future__ import annotations

# What users ask for, and what they are promised.

DEFAULT_GAP = 1e-6  # between the proved bounds; finer than any estimate, and well above rounding
FEASIBLE = 1e-9  # a hard limit, bound or rule may be exceeded by this much; no equality could hold otherwise
BINDING = 1e-4  # a limit or a rule that is this near is reported as binding
SMALLEST_PLAIN_SHARE = 1e-5  # below this, three decimals of a percentage would show nothing

# Floating point.

UNDERFLOW = 1e-300  # absolute: below this a float has lost digits, so a profit counts as 0
CROSSING = 1e-8  # bounds may cross by this much through rounding and FEASIBLE; more means a broken proof
SAME_MARKUP = 1e-15  # price - cost differs by this much between products that were given one markup
TINY = 1e-75  # absolute: stands in for 0 in a divisor, and its square and fourth power still have digits
ACCUMULATED = 1e-10  # what a long chain of exponentials and sums may lose; a proof leaves this much to spare
SAME_VALUE = 1e-9  # absolute: a customer whose expected utility moves by less neither gains nor loses
SCALED_WEIGHTS = 1e-13  # weights that sum to 1 this closely are kept, so that a copy has the very same ones
SAME_PRICE = 1e-12  # the relative difference up to which two prices are one, written with different rounding

# Linear programs, whose data are scaled to order 1. These are the finest tolerances that HiGHS accepts.

# The simplex method can stall on costs that span many orders of magnitude. The second attempt is as feasible.
# It needs a few dozen iterations, but without a limit it can go on for ever.
LP_ATTEMPTS = (
    ("highs-ds", {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10, "presolve": False}),
    ("highs-ipm", {"primal_feasibility_tolerance": 1e-10, "maxiter": 1000}),
)

# Uncertainty sets, in their own coordinates u.

INCONSISTENT_SET = 1e-6  # a point that beats minimize_linear by more than this is not rounding
OUTLINE_SLACK = 1e-12  # a cell counts as outside its set only if it misses by more than rounding could
THIN = 1e-9  # absolute: a slack below this counts as none
NOMINAL_INSIDE = 1e-8  # absolute: how far a user's nominal point may be moved by its own project
SINGULAR = 1e-14  # absolute: faces of unit length with a smaller determinant meet in no vertex
FLAT_AXIS = 1e-12  # an axis of an ellipsoid this short, in standard deviations, is the rounding of 0
LEAST_RATE = 1e-6  # of the exponentials that sample a mixture; below it they are uniform to rounding

# The proofs.

CANCELLATION = 1e-13  # of the size of its terms: no sum is known more closely, so no narrower gap is tried
FIRST_TRY = 1e-2  # a proof first tries this fraction of the gap, without branching
SEARCH_ACCURACY = 1e-4  # of the gap: how closely the point that anchors a proof is found
SERIES = 1e-2  # absolute: below this exponent a closed form cancels, and a simpler upper bound serves
CLEARLY_APART = 1e-5  # two ranges of one total that miss by less may differ by the rounding of a scaled utility

# The local search that anchors them.

ROUNDING = 1e-14  # a step may rise by this much, as near a minimum only the gradient still has digits
DIFFERENCE_STEP = 1e-6  # for curvature by finite differences of the gradient; about the root of its rounding
RIDGE = 1e-11  # the least curvature assumed, so that a Newton step exists where a function is flat or concave

PEAK_ACCURACY = 2e-3  # of the gap: how closely peak sales are proved, since profit can be many times as sensitive
TIED_DEMAND = 1e-6  # in log G: scenarios this close to the lowest are compared by what they prove
FINEST_INTERVAL = 1e-5  # of a nest's θ, in units of 1/(μ b); the bound on an interval is off by its square

CENTRAL_STEP = 1e-5  # of a utility in a central difference: near the cube root of the rounding error

# The methods.

LOOSEST_ADVERSARY = 1e-5  # adversaries are solved as for this gap even when tol is wider, so that prices stay accurate
FIRST_GAP = 1e-2  # of the first global search, whose scenarios are still rough
HASTY_GAP = 0.3  # of a proof made after an early stop, which must not add much to the time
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
ROUGH_GAP = 1e-4  # for a result that only serves as a start
SMALLEST_SCALED_SHARE = 1e-30  # in the master's units; a solver may return 0, which has no log
DUAL_MARGIN = 1e-10  # limits at known parameters are tightened by this, so that rounding cannot break them
DUAL_RIDGE = 1e-7  # of its diagonal, added to a Hessian by finite differences so that it can be inverted
RESOLVED_LIMIT = 1e-6  # a positive limit is eased to this in the test of feasibility, as a linear program sees no less
SHRUNK_COLUMN_BONUS = 1e-6  # added to a column that had to be shrunk, as the solver's tolerance on it is magnified
TIGHT = 1e-7  # of its size: a constraint with less slack binds; several times the margin by which limits are kept
NEGLIGIBLE_SHADOW = 1e-4  # or within this many of the markups' units 1/b for each sale
RESOLVED_SLOPE = 1e-9  # the solver drops a smaller entry of the tangent program
NO_SCALE = 1e-3  # of the possible sales: a smaller peak is priced out, and gives no scale for the others

# Shelf decisions.

FINEST_LATTICE = 1e-9  # relative to a rule's terms: a spacing below this is rounding, and says nothing
SHORTEST_MOVE = 1e-4  # in units of 1/b; profit is flat at its peak, so this leaves about 1e-8 of it
TIGHTENINGS = (1e-5, 1e-4, 1e-3)  # of a rule that HiGHS's plan broke within its tolerance of 1e-6, tried in turn
TABLE_UNIT = 1e-3  # of a requirement's size: the unit of the program's rows, so that HiGHS's 1e-6 leaves 1e-9
CANCELLED_TOTAL = 1e-4  # of a nest's largest child: a difference of sums below this has lost too many digits

# Users' models.

SOLVER_FEASIBLE = 1e-4  # Ipopt's own default for constraints; a master's answer that is further out is refused
SOLVER_OPTIMAL = 1e-3  # of the objective: beyond any solver's default gap, so an answer this far short is refused
MARKET_GAP = 5e-5  # to which each of many markets is bounded; the work grows with the inverse of its root
MARKET_GAP_OF_BILLS = 5e-4  # the same if a market pays for several kinds of sales, where the work grows faster
UNSEEN = 1e-6  # of the largest cost: ten times HiGHS's tolerance on reduced costs in an integer program
FAINT = 1e-4  # of a row's largest entry: a column gets a unit in which it weighs this much, which is safely above that
MIP_GAP = 1e-6  # of the integer programs over columns and over cuts
MIXED = 1e-9  # a column with less weight is not in use
SETTLED_START = 1e-4  # a step that moves no utility by more than this ends the search
LEAST_MOVE_WEIGHT = 1e-3  # beside the best seller's; it keeps a product that hardly sells from moving for nothing
KNOWN_MARGIN = 2e-3  # of the usual margin below the cuts, where nothing is uncertain; this leaves less than FEASIBLE
UNMOVED = 1e-4  # in units of 1/b: over such a move a cut's error is of the order of its square
LOADED_SLACK = 1e-5  # by which a loaded point may miss a bound or a constraint, relative to its largest term or to 1
NARROW_MOVE = 3e-4  # in units of 1/b; the duals are right to about this, and the bound to about its square
SETTLED_STEP = 2e-3  # in units of 1/b: after a shorter step a Taylor model is right to about its cube
MANY_GAP = 1e-4  # to a quarter of which so many are bounded, unless a finer tol than the default is asked for
GAP_OF_VERY_MANY = 5e-4  # not worth asking them all again; among so many, one or two always have a second hill
HELD_LOSS = 2e-5  # relative: the most that is given up by leaving some of many markets out of the last masters
HELD_ERROR = 4e-6  # of their cuts on average; with more, the few markets that move would distort the duals
HELD_LOSS_OF_VERY_MANY = 1e-4  # for the loss and the error, among so many that the held ones decide each dual
ENUMERATED_GAP = 1e-3  # relative: beyond this, a few integers are bounded choice by choice
BRANCH_GAIN = 5e-4  # relative: a mix that promises less over the best plan is not branched on
BRANCH_GAIN_OF_MANY = 2e-3  # the same among many markets, where each branch costs more and wins back less of a promise
ALIKE_COLUMNS = 1e-3  # relative: a rounding is offered a column that exceeds each better one by this in some value
COARSE_GAP = 3e-3  # relative: to which the cuts on single values are proved, where the gap is wide anyway
WIDE_MARGIN = 3e-3  # below the cuts where a rough point will do: with fractional integers, or when time is short
NEAR_TIE = 5e-4  # relative: a neighbouring choice that a coarse table puts no further below the best plan is tried
SHARE_ROW_SLACK = 1e-7  # relative; a share follows the adversaries' answers, which are not exact
SOLVER_ROW_SLACK = 1e-6  # relative, for a row without a market's value: it is the solver's to keep
ROUGH_MARGIN = 5e-5  # below the cuts while many choices are compared; it spares most rounds of each descent

# Calling solvers.

# Four digits finer than the gap that is proved from the answers.
IPOPT_PRECISE = {"tol": 1e-10, "constr_viol_tol": 1e-10, "acceptable_tol": 1e-8, "max_iter": 500}
# The start is near the answer, so Ipopt should not push it far from its bounds.
IPOPT_WARM = {"mu_init": 1e-6, "bound_push": 1e-6, "bound_frac": 1e-6}
IPOPT_COOLER = {"bound_relax_factor": 1e-10, "mu_init": 1e-3}  # a second attempt, with a little room at the bounds
# Ipopt stays near its start, instead of pushing it back onto a plateau.
IPOPT_IN_PLACE = {"bound_push": 1e-10, "mu_init": 1e-7, "max_iter": 100}
INTEGER_TOLERANCE = 1e-8  # at Bonmin's 1e-6, a binary at "0" lets a whole unit through a big-M of a million
CUTOFF_STEP = 1e-9  # absolute: Bonmin drops nodes that gain less than this, and its own 1e-5 is coarser than our gaps
BOUND_ROUNDING = 1e-9  # a bound this near an integer, such as 0.3 / 0.1, allows that integer
EQUALITY_WIDTH = 1e-9  # given to equalities that outnumber the variables, which Ipopt would refuse
GLOBAL_GAP = 1e-7  # ten times finer than the gap that we prove; Gurobi's own is 1e-4
BOUND_DISTANCE = 2e-15  # about ten units in the last place: a smaller distance from a bound is lost
ENOUGH_ROOM = 1e-14  # a start this far inside its bounds is clear of BOUND_DISTANCE
# Ipopt's own, where an option is not given.
IPOPT_DEFAULTS = {"bound_frac": 1e-2, "bound_relax_factor": 1e-8, "mu_init": 0.1, "constr_viol_tol": 1e-4}
PLATEAU_SLOPE = 1e-3  # absolute: with a smaller slope or objective, Ipopt's tolerance of 1e-8 leaves under five digits
PLATEAU_NOISE = 1e-12  # absolute: an objective near 0 may seem to worsen by this much through rounding
SAME_COST = 1e-6  # two solves of one optimum differ by less
CONSTANT_ROW = 1e-8  # a row without free variables may be off by this much, as in Pyomo's NL writer
PROBE_SLACK = 1e-7  # Ipopt relaxes each bound by 1e-8, so its own answers are feasible only to about this
ROUGHLY_EQUAL = 1e-4  # what a global solver's point may gain in the objective by using its tolerances
LEAST_SECONDS = 1e-3  # some solvers take a limit of 0 for none
NEAR_INTEGER = 1e-5  # the loosest integrality tolerance of the known solvers, Gurobi's; a value so near is rounded

# Reading input.

SHARES_SUM = 1e-5  # segments' shares that are typed with five or six digits sum to 1 this closely
NEGLIGIBLE_SHARE = 1e-100  # absolute: the packages exponentiate utilities, so they lose probabilities below this
SAME_SLOPE = 1e-9  # one price coefficient, read from two utilities, differs by rounding alone
SAME_NEST_PARAMETER = 1e-6  # a μ that was computed from an estimate, perhaps in single precision, is this near it
PINNED_VARIANCE = 1e-6  # Larch subtracts all of a variance at a bound, which leaves rounding of either sign
SAME_VARIANCE = 1e-8  # pyblp's standard errors are the roots of the same numbers, so only rounding differs
SAME_TOTAL = 5e-3  # relative: a row of totals or means is often rounded to three digits
ASYMMETRY = 1e-3  # a Hessian by finite differences is less symmetric than rounding; a wrong entry differs by more
NEGATIVE_EIGENVALUE = 1e-6  # as a part of the largest: a singular matrix that was printed to six digits has such
ZERO_EIGENVALUE = 1e-14  # for each row: below this an eigenvalue is the rounding of 0
STEP_IN_ERRORS = 1e-4  # of a finite difference, in standard errors
SAME_COLUMN = 1e-3  # a computed column may have been rounded; a wrong formula is further off
SAME_LIKELIHOOD = 1e-5  # Larch may sum a log-likelihood in single precision; other data change it by far more
SAME_RATIO = 1e-6  # what single precision leaves of a product; numbers hardly agree so well by chance
SHARES_REPRODUCED = 1e-11  # in logs: a little above the rounding of a sum over the agents
WEIGHTS_SUM = 1e-9  # agents' weights that are meant to sum to 1 do so this closely
STRAIGHT_WORTHS = 1e-9  # of their spread: part-worths this near a line in price are on it, but for rounding
