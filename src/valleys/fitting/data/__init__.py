"""The data, the model and its parameters, as the user gives them."""
