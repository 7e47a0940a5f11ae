"""The app. Widgets draw and forward; physics and settings live below."""
