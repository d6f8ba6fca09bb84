"""Users' files in and out. It knows no study, and imports nothing else of carechain.

The modules here hold the terms: schemas, names, values, dates and doubts. `files` gets cells out of CSVs and
workbooks, `reading` makes typed tables of those, and `writing` saves tables without losing a user's own.
"""
