"""Pathways of forcing: by name, joined to a history, or from emissions through FaIR."""
