"""Small tools that know no optimisation problem."""
