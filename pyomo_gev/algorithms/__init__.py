"""The algorithms: closed forms, the decomposition, the reference methods, worst cases and limits."""
