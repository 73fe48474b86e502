"""The methods, which propose prices and scenarios, and the one loop that runs any of them."""
