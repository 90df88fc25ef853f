"""Lifted elimination: C-FOVE (Milch et al.) and AC-FOVE (Kisynski and Poole; Takiyama and Cozman).

Clauses become parfactors, and a plan eliminates their logical variables without computing any table. The tables are
then traced into circuit nodes, which are the entries of a ground network over the atoms that the request names.
"""
