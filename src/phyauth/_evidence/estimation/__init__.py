"""The estimators that the kinds of evidence share."""
