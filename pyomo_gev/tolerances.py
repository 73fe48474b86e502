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
