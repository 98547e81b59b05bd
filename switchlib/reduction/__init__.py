"""Eliminating fast reactions: the slow variables, and averages over what is left out."""
