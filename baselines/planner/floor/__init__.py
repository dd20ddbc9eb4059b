"""The planner on a real floor: each action is tried, and the tuned index rule plays on.

The playouts run in the simulator's own event loop, on a model of the floor that is built from the observation alone.
"""
