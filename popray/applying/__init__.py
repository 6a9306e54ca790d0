"""Carrying a plan out on real servers: their stores, popray's records in them, and nginx's routes."""
