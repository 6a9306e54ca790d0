"""The instance and the plan, round trips, and the costs and rules that the search works with."""
