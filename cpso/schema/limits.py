"""How large a problem may be. Each limit is checked before the memory it guards is allocated."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Limits:
    variables: int = 250_000
    """Variables, each element of an array counted."""
    searched_variables: int = 1_000
    """Variables of a problem with outputs, whose search holds matrices of this size squared."""
    outputs: int = 250_000
    """Outputs, each element of an array counted."""
    constraints: int = 500_000
    """Comparisons, each member of a family counted."""
    terms: int = 20_000_000
    """Operations and indices, once every generator and family is expanded."""
    swarm_cells: int = 10_000_000
    """Population x (variables + constraints). The swarm holds several arrays of this size."""
    expression_length: int = 1_000_000
    """Characters in all expressions together. Parsing is the one cost paid per character."""
    nesting: int = 100
    """Brackets, calls and powers inside one another."""
    table_cells: int = 5_000_000
    """Rows times columns, in all tables together."""
    table_bytes: int = 64_000_000
    """One table's file."""
    unpacked_bytes: int = 256_000_000
    """All parts of a workbook, which is a zip archive."""
    time_limit: float = float("inf")
    """The largest `time_limit` setting, in seconds."""
