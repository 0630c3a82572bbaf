"""`miqmc fit`: from a borehole file to a `[field]` table, with the checks and the remarks that go with it."""
