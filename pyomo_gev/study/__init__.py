"""What robustness costs and what it buys: samples, baselines, comparisons and sweeps."""

from .baselines import nominal_prices, sampled_prices
from .comparison import compare, profits
from .sampling import sample
from .sweeps import sweep

__all__ = ["compare", "nominal_prices", "profits", "sample", "sampled_prices", "sweep"]
