"""Fields, sliders, tables and the panels made of them."""
