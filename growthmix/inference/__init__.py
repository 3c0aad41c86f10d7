"""Inference on fitted models: classification, tests and three-step analyses."""
