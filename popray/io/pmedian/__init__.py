"""The files of a p-median problem. `inputs` reads them together."""
