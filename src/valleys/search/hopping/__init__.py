"""Basin hopping: perturb a local minimum, descend, and accept or reject the new minimum."""
