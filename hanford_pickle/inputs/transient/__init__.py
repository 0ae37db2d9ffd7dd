"""The ``[transient]`` section of a case: its tables, their clocks, and what is doubtful in them."""
