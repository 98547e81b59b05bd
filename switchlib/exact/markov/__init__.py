"""Numerics of finite Markov chains. Nothing here knows about reactions."""
