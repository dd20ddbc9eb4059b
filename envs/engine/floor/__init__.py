"""Real floors: tubes that differ, setups, timeouts, weights, due dates and the cost of a batch.

The event loop is the same. Where a floor takes a step in another way, the plain step is marked `overridable`, and a
function here `overrides` it.
"""
