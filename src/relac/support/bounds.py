"""Limits on the size and nesting of input, well above real use. docs/limits.md lists them."""

# Entries in one table, and in all the tables of one file.
MAX_TABLE_ENTRIES = 10**8
# States of one variable.
MAX_STATES = 10**6
# Brackets, formulas or elements inside one another.
MAX_NESTING = 200
# Attributes of one XML element.
MAX_XML_ATTRIBUTES = 10_000
# Characters in the default attributes that a DOCTYPE gives one XML element.
MAX_XML_DEFAULTS = 256
# Bytes in one row of a CSV file or one set of a JSON file, and in one quoted cell of a CSV file.
MAX_RECORD_BYTES = 2**26
MAX_QUOTED_CELL_BYTES = 2**16
# Entries in a joint or family table of an answer.
MAX_JOINT_ENTRIES = 2**20
# Steps in checking that the contexts of one distribution are exclusive and covering.
MAX_CONTEXT_WORK = 2 * 10**7
# Variables of one table, which is as many axes as every numpy function takes. Rules and noisy families have no limit.
MAX_TABLE_AXES = 32
# Individuals in a .pbn domain, and the size of the numbers that name them.
MAX_INDIVIDUALS = 10**18
# Arguments of a .pbn predicate or relation, and logical variables in one clause.
MAX_LOGICAL_VARIABLES = 32
# States of a .pbn predicate that has a combining rule.
MAX_COMBINED_STATES = 1000
# Arguments of one .rbn relation or macro, and variables of one quantifier.
MAX_ARITY = 32
# Distinct subformulas in an .rbn model. A macro counts once for the same arguments.
MAX_SUBFORMULAS = 10**6
# Assignments that one quantifier of a ground .rbn formula ranges over.
MAX_SELECTED = 10**7
# Tuples that the products, args="[s,t]", of one .rdef file stand for.
MAX_PRODUCT_TUPLES = 10**7
# Entries in all the tables of a network that is written to a file, where rules and noisy families become tables.
MAX_WRITTEN_ENTRIES = 2 * 10**7
# Boxes in a picture.
MAX_DRAWN_NODES = 1500
# Distinct values of a partial result, such as the sum inside l-reg, when an .rbn formula is decomposed.
MAX_PARTIAL_VALUES = 1000
# Rows of one table that an .rbn formula is decomposed into.
MAX_FORMULA_ROWS = 2**20
# Symbols in one term of a logic program, and those of them that stand above an unbound variable in a goal.
MAX_TERM_SIZE = 10**6
MAX_OPEN_TERM_SIZE = 1000
# Bits of an integer in a logic program.
MAX_INTEGER_BITS = 4096
# Goals or answers that each follow from the one before, and steps of resolution in all, in grounding a logic program.
MAX_PROOF_DEPTH = 500_000
MAX_PROOF_STEPS = 10**7
# Gates made for the cycles of a logic program.
MAX_CYCLE_GATES = 2 * 10**6
# Nodes times variables of a circuit in Ace's format that is not smooth. One that is smooth has no limit.
MAX_SMOOTHING_WORK = 2**32
# Ground atoms and dependencies searched for a cycle outside the requisite network.
MAX_CYCLE_SEARCH = 50_000

# Bytes that a compressed model unpacks to.
MAX_UNPACKED_BYTES = 2**30
