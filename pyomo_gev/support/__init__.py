"""What every layer shares: input checks, small numerics, tables as text, the clock and parallel calls."""
