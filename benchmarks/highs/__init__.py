"""Mixed-integer programmes in HiGHS, of the whole model and of neighbourhoods: rivals to popray."""
