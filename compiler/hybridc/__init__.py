"""The Hybridlang compiler: text in, code out. Importing it loads neither sympy nor CasADi."""

__version__ = "0.2.0"
