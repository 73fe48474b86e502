"""The embedded Ipopt, and finding and calling NLP solvers. Nothing here knows of pricing."""
