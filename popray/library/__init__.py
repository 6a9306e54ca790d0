"""The library's public functions, one module each. They read their arguments and call the packages below."""
