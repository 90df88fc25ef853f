"""The d-DNNF back end, and the simplifier and plans that the SDD back end shares."""
