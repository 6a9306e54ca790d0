"""Figures of a run or an experiment, and the HTML page that shows them."""
