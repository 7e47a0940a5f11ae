"""The app's dialogs. None of them blocks the event loop: each passes its answer to a callback."""
