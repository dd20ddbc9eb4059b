"""Plots, in a file for each subject. Each function returns a figure; call them inside `common.style()`."""
