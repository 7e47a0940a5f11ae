"""The plot widgets. Each is a `Card`: a framed pyqtgraph view with a title, a legend and a menu."""
