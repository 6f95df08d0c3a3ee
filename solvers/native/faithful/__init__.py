"""Makes a user's compiled code mean what it means in Python.

A difference that shows in the types leaves the kernel interpreted. One that depends on values is guarded:
the compiled call raises, its writes are undone, and Python makes that one call.
"""
