from .expressions import NOT_ANALYTIC, entry_expression  # noqa: F401
