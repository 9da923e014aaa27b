"""The operators of the other papers, one module each."""
