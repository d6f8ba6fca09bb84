"""Optional accelerators, a folder for each study, over one way to compile and one to run threads.

A study names only the `hook` of its folder. Without this package it solves its model in cvxpy.
"""
