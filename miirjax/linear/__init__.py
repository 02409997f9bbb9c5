"""Solvers in pure JAX: spatial components, the support vector machine and ridge regression."""
