"""The discretisations of Darcy's equation on a box: finite volumes, mixed elements and finite differences."""
