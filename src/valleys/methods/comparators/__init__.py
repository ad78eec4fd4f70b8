"""The methods that the paper compares with. The stored study depends on their exact behaviour."""
