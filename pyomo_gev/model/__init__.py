"""What goes in and what comes out: the problem with its limits and rules, scenarios and solutions."""
