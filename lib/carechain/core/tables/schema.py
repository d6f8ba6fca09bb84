"""Import these from `carechain`."""

from carechain.io.schema import Field, Schema, Table

__all__ = ["Field", "Schema", "Table"]
