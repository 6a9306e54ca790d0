"""Routing as a minimum-cost flow that stays optimal while replicas come and go."""
