"""One run, from its settings to its result. `cdn` plans a network, and `any_problem` runs any other."""
