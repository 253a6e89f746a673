"""The grammar, and syntax files for editors."""
