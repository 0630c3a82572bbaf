"""The model of a site that is drawn on a map: an outline with rivers, zones and wells, in 2-D or in layers."""
