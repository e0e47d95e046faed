"""Convex optimisation when the gradient is noisy, inexact or both."""
