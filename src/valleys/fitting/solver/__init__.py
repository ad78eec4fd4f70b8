"""The search behind `fit` and `least_squares`. Start reading at `method`.

It works in the user's units, since a fit has no box.
"""
