"""Limits on the size and nesting of input, well above real use. docs/limits.md lists them."""

# Entries in one table, and in all the tables of one file.
MAX_TABLE_ENTRIES = 10**8
# States of one variable.
MAX_STATES = 10**6
# Brackets, formulas or elements inside one another.
MAX_NESTING = 200
# Entries in a joint or family table of an answer.
MAX_JOINT_ENTRIES = 2**20
# Steps in checking that the contexts of one distribution are exclusive and covering.
MAX_CONTEXT_WORK = 2 * 10**7
# Variables of one table, which is as many axes as every numpy function takes. Rules and noisy families have no limit.
MAX_TABLE_AXES = 32
