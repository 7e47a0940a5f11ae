"""The window. Widgets draw and forward; physics and settings live below."""
