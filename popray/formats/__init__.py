"""An import path that release 0.1.0 documented. New code imports from `popray`."""
