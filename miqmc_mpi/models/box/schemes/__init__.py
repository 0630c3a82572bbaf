"""The discretisations of the Darcy model on a box."""
