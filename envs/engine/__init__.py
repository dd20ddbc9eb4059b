"""The compiled simulator of one area, what a policy sees of it, and how a policy is measured in it.

Start with `events`, the event loop. `state` and `clock` hold what it changes, `simulator` runs it from Python, and
`measure` turns a run into results.
"""
