"""The Lagrangian relaxation, which gives both the lower bound and the dive (see `docs/bound.md`).

The rule that a request receives what the servers send is replaced by a price for each slot. The problem then
splits into one for each request (`requests`) and one for each server (`servers` and `subsets`).
`lagrangian` puts them together, and `subgradient` improves the prices.
"""
