"""Replaying a log request by request, to price caching and planning policies by the same rules."""
