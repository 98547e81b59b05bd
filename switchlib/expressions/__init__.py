"""Expressions: their trees, their parser, and the shapes that allow a shortcut."""
