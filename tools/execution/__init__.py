"""Run the pages side by side, and run a page again only when its result could differ.

Sphinx reads every page afresh in every build, and takes the outputs from a recording.
Read recording.py first, then store.py, which decides whether a recording still holds.
replay.py connects both to Sphinx.
"""
