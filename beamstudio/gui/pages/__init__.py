"""The app's tabs. Each page lays out plots and controls, and fills them from the document's current frame."""
