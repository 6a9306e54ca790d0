"""Routing: the cheapest deliveries for a placement, as a minimum-cost flow that can be updated quickly."""
