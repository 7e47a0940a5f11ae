"""The open study, its background work and its recovery. No widget lives here."""
