"""Fields that are made from another: with zones, with boreholes, or with uncertain parameters."""
