"""Imports, parts, arrays, connections and units to one flat sympy model."""
