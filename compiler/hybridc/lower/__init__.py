"""The solved system to CasADi expressions over the memory of one path."""
