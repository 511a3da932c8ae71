"""A fitted model and its answers: the mixture, distributions, reserves and the model file.

How a model is fitted belongs in `estimation`.
"""
