"""Saving tables and maps, without replacing what carechain did not write."""
