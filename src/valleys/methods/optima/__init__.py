"""The method behind `find_optima`. Start reading at `method`."""
