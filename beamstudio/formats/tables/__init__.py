"""Tables of every kind behind one interface, read in spans."""
