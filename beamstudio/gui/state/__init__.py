"""The app's state, with no widgets: the open study, background calculations, file watching and crash recovery."""
