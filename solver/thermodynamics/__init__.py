"""The phases' Ω, X, χ and L, as the solver reads them."""
