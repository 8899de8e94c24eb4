"""The ways in which a design fails."""


class DesignError(RuntimeError):
    """No gain could be designed. The message says why, and what to try."""


class UnstabilisableError(DesignError):
    """The plant has a mode that does not decay and that no input reaches, or too few packets do."""


class MaskError(DesignError):
    """The plant can be stabilised, but no gain within the mask does so, or none was found."""


class SolverError(DesignError):
    """A numerical method gave no answer, or one that failed its check."""
