"""Judging each sensor by the others, on the assumption that at most one of them lies.

`steps` lets the others inform the prediction that tests a sensor. The test of levels then bounds its lie:
`by_model` where the model was written by hand, and `by_lines` where it was fitted.
"""
