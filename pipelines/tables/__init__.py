"""The tables of a case: made, cached and widened."""
