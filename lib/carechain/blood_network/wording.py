"""The sentences in which the notebook says what a run found."""

__all__: list[str] = []
