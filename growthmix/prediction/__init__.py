"""Predictions from a fit. Users reach them through the methods of the results."""

from growthmix.prediction.predict import predict_at

__all__ = ["predict_at"]
