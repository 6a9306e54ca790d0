"""Forecasting demand from a log, and turning the forecast into an instance.

A forecast is the product of three parts, each learnt as the log is read: the `traffic` of each site by time
of day, each content's share of it (`popularity`), and how its requests are spread over sites (`locality`).
"""
